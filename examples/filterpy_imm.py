"""The model that `imm` learns, filtered by filterpy. To time the two side by side:

benchbench speed --quick --method imm --method examples/filterpy_imm.py:FilterpyIMM \
    --set regimes=8 --set lags=1
"""

from dataclasses import dataclass

import numpy as np
import torch
from filterpy.kalman import IMMEstimator, KalmanFilter
from torch import Tensor

from benchbench import Context, Estimate, Stream
from benchbench_methods.gaussian.method import IMM


@dataclass
class FilterpyIMM(IMM):
    """For one lag, with no controls. The filters' state is (y, x), of which y is seen exactly."""

    lags: int = 1
    grid, accepts_gaps, backends = {}, False, ("filterpy",)

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        stream = self.stream(context)
        return Estimate(torch.cat([stream.step(y).mean for y in observations.unbind(1)], 1))

    def stream(self, context: Context) -> Stream:
        return Estimators(self)


class Estimators(Stream):
    def __init__(self, method: IMM) -> None:
        self.model, self.units = method.model, method.units
        self.running: list[IMMEstimator] = []

    def regime(self, k: int) -> KalmanFilter:
        size, observed = len(self.model.noise[k]), self.units.observed
        kalman = KalmanFilter(size, observed)
        kalman.F, kalman.B = np.hsplit(self.model.coefficients[k, 0], [size])
        kalman.Q, kalman.H, kalman.R = self.model.noise[k], np.eye(observed, size), 0 * kalman.R
        kalman.x, kalman.P = self.model.first_mean[k, :size], self.model.first_cov[k, :size, :size]
        return kalman

    def step(self, observation: Tensor) -> Estimate:
        model, units = self.model, self.units
        for estimator in self.running:
            estimator.predict(np.ones((1, 1)))
        for _ in range(len(observation) - len(self.running)):
            filters = [self.regime(k) for k in range(len(model.start))]
            self.running.append(IMMEstimator(filters, model.start.copy(), model.transitions))
        readings = units.arrays(observation[:, None].cpu().numpy())[0]
        for estimator, y in zip(self.running, readings, strict=True):
            estimator.update(y.T)
        z = np.array([estimator.x.T for estimator in self.running]) * units.spread + units.centre
        return Estimate(torch.from_numpy(z[..., units.states]).float())
