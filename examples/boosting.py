"""Gradient boosting on the last few observations, with scikit-learn.

benchbench run --task polya --method examples/boosting.py:Boosting --quick
"""

from dataclasses import dataclass

import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.multioutput import MultiOutputRegressor
from torch import Tensor

from benchbench import Context, Estimate, Method, Series


@dataclass
class Boosting(Method):
    """Boosted trees from the last `lags` observations to the state."""

    lags: int = 4
    trees: int = 200

    grid = {"lags": [2, 4, 8]}
    quick = {"trees": 30}
    accepts_gaps = True  # the trees take NaN as it comes

    def features(self, observations: Tensor) -> Tensor:
        """Put the steps before each step beside it. Those before the first are missing."""
        padded = torch.nn.functional.pad(observations, (0, 0, self.lags - 1, 0), value=torch.nan)
        return padded.unfold(1, self.lags, 1).flatten(2).cpu()

    def fit(self, train: Series, validation: Series, context: Context) -> None:
        real = train.mask.cpu()
        trees = HistGradientBoostingRegressor(
            max_iter=self.trees, random_state=context.seed % 2**32
        )
        self.regressor = MultiOutputRegressor(trees)
        self.regressor.fit(self.features(train.observations)[real], train.states.cpu()[real])

    def filter(self, observations: Tensor, context: Context) -> Estimate:
        means = self.regressor.predict(self.features(observations).flatten(0, 1))
        return Estimate(torch.tensor(means).float().view(*observations.shape[:2], -1))
