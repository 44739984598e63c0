"""The interacting filter in the common shape."""

import math
from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from benchbench.tracing.kernels import Repeated
from benchbench_methods.common.filter import FlatFilter, State, Summary
from benchbench_methods.gaussian.interacting import extend
from benchbench_methods.gaussian.model import Belief, LinearModel, OutputPlaces
from benchbench_methods.gaussian.rows import checked_rows
from benchbench_methods.gaussian.smoother import Smoothed, step_back, with_dropped_entries

SERIES_AT_ONCE, BYTES_AT_ONCE = 32, 2**28


class InteractingFilter(FlatFilter):
    """Its diagnostics are the sizes of the innovations, in standard deviations.

    Without `extras`, it gives only the mean and the variance.
    """

    def __init__(
        self, model: LinearModel, ahead: int = 0, levels: int = 0, extras: bool = True
    ) -> None:
        self.model, self.extras, self.kernel = model, extras, Repeated(extend)
        self.places = OutputPlaces.of(model, ahead, levels)
        self.size = self.places.width

    def start(self, series: int) -> State:
        return {"belief": Belief.empty(self.model, series)}

    def advance(self, state: State, rows: np.ndarray) -> np.ndarray:
        out = np.zeros((len(rows), rows.shape[1], self.size))
        self._extend(state["belief"], rows, out)
        return out

    def run(self, rows: np.ndarray) -> Summary:
        """Hold the covariances of only a few series at a time."""
        out = np.zeros((len(rows), rows.shape[1], self.size))
        for first in range(0, len(rows), SERIES_AT_ONCE):
            some = slice(first, first + SERIES_AT_ONCE)
            self._extend(Belief.empty(self.model, len(rows[some])), rows[some], out[some])
        return self.summary_of(out)

    def _extend(self, belief: Belief, rows: np.ndarray, out: np.ndarray) -> None:
        regimes, gate, layout, _ = self.model
        self.kernel(regimes, gate, layout, belief, checked_rows(layout, rows), self.places, out)

    def screened(self, out: np.ndarray) -> Summary:
        """View only what the gate made of the readings."""
        at = self.places
        used, sizes = out[..., at.used : at.log_likelihood], out[..., at.innovations : at.used]
        return Summary(None, used=used, diagnostics=sizes)

    def views(self, out: np.ndarray) -> Summary:
        at = self.places
        mean, variance = out[..., : at.variance], out[..., at.variance : at.innovations]
        if not self.extras:
            return Summary(mean, variance)
        by_state = *out.shape[:-1], -1, at.variance
        return self.screened(out)._replace(
            mean=mean,
            variance=variance,
            regime_probabilities=out[..., at.probabilities : at.forecasts],
            log_likelihood=out[..., at.log_likelihood],
            forecasts=out[..., at.forecasts : at.quantiles].reshape(by_state),
            quantiles=out[..., at.quantiles :].reshape(by_state),
        )

    def saved(self, state: State) -> State:
        return deepcopy(state["belief"]._asdict())

    def resumed(self, saved: State, series: int) -> State:
        belief = Belief.empty(self.model, series)
        for name, values in belief._asdict().items():
            values[...] = saved[name]
        return {"belief": belief}

    def smooth(self, rows: np.ndarray) -> Summary:
        starts = range(0, len(rows), SERIES_AT_ONCE)
        parts = (self._pass_back(rows[first : first + SERIES_AT_ONCE]) for first in starts)
        mean, variance, probabilities = map(np.concatenate, zip(*parts, strict=True))
        return self.run(rows)._replace(
            mean=mean,
            variance=variance,
            regime_probabilities=probabilities,
            quantiles=None,
        )

    def _pass_back(self, rows: np.ndarray) -> list[np.ndarray]:
        regimes, places = with_dropped_entries(self.model.regimes)
        beliefs = InteractingFilter(self.model._replace(regimes=regimes))._latest_first(rows)
        (series, steps, _), count, states = rows.shape, len(regimes.start), len(places.states)
        later, kernel = Smoothed.empty(series, count, len(places.before)), Repeated(step_back)
        outs = [np.empty((steps, series, size)) for size in (states, states, count)]
        for belief, *out in zip(beliefs, *(each[::-1] for each in outs), strict=True):
            kernel(regimes.transitions, places, belief, later, *out)
        return [each.swapaxes(0, 1) for each in outs]

    def _latest_first(self, rows: np.ndarray) -> Iterator[Belief]:
        """Yield the belief after each step. Long series are filtered again, a part at a time."""
        starts = [self.start(len(rows))]
        length = max(math.isqrt(rows.shape[1]), BYTES_AT_ONCE // starts[0]["belief"].covs.nbytes)
        parts = np.split(rows, range(length, rows.shape[1], length), 1)
        for part in parts[:-1]:
            starts.append(self.step(deepcopy(starts[-1]), part)[0])
        for part in reversed(parts):
            state, beliefs = starts.pop(), []
            for t in range(part.shape[1]):
                state = self.step(state, part[:, t : t + 1])[0]
                belief = state["belief"]
                used = slice(belief.slots.max() + 1)
                belief = belief._replace(covs=belief.covs[..., used, used])
                beliefs.append(Belief._make(each.copy() for each in belief))
            yield from reversed(beliefs)
