"""The interacting filter in the common shape."""

import math
from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from benchbench.tracing.kernels import Repeated
from benchbench_methods.common.filter import Filter, State, Summary
from benchbench_methods.gaussian.interacting import extend
from benchbench_methods.gaussian.model import Belief, Columns, LinearModel, Output
from benchbench_methods.gaussian.smoother import Smoothed, step_back, with_dropped_entries

LIMIT = 1e12
"""In standard deviations. It keeps the squares of wild readings finite."""
CONTROL_LIMIT = 1e6
"""No gate stops a control. Beyond this, regimes would part by so much that rounding hid noise."""
SERIES_AT_ONCE, BYTES_AT_ONCE = 32, 2**28


def split_rows(
    columns: Columns, rows: np.ndarray, last: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the readings, the inputs and the gains. `last` is the row before the first.

    The inputs are 1, the controls and the last step's controls. On an irregular clock the
    gains are 1, the time step, and its ratio to the last, which turns a lag into a velocity.
    """
    varies, observed, controls, variation = columns
    if rows.shape[-1] != len(varies):  # the kernel checks no bounds
        raise ValueError(f"the rows have {rows.shape[-1]} columns, the model {len(varies)}.")
    rows = np.asarray(rows, float, order="C").clip(-LIMIT, LIMIT)
    y = np.where(varies[:observed], rows[..., :observed], np.nan)
    inputs = gains = np.ones((*rows.shape[:2], 1))
    if len(varies) > observed:
        before = np.concatenate([rows[:, :1] if last is None else last, rows[:, :-1]], 1)
        own = slice(observed, observed + controls)
        parts = [
            each[..., own].clip(-CONTROL_LIMIT, CONTROL_LIMIT) * varies[own]
            for each in (rows, before)
        ]
        inputs = np.nan_to_num(np.concatenate([inputs, *parts], -1))
    if variation is not None:
        now, then = (1 + variation * each[..., -1:] for each in (rows, before))
        ratio = (now + 0.02) / (then + 0.02)
        gains = np.nan_to_num(np.concatenate([gains, now - 1, ratio.clip(max=10) - 1], -1))
    return y, inputs, gains


class InteractingFilter(Filter):
    """Its diagnostics are the readings, and the kernel's `Output`."""

    def __init__(self, model: LinearModel, ahead: int = 0, levels: int = 0) -> None:
        self.model, self.extras, self.kernel = model, (ahead, levels), Repeated(extend)

    def start(self, series: int) -> State:
        belief = Belief.empty(self.model.regimes, series, self.model.columns.observed)
        return {"belief": belief._asdict(), "last": None}

    def step(self, state: State, rows: np.ndarray) -> tuple[State, Summary]:
        regimes, gate, columns, _ = self.model
        y, inputs, gains = split_rows(columns, rows, state["last"])
        out = Output.empty(regimes, y.shape, *self.extras)
        self.kernel(regimes, gate, Belief(**state["belief"]), y, inputs, gains, out)
        return state | {"last": rows[:, -1:].clip(-LIMIT, LIMIT)}, _summary(y, out)

    def run(self, rows: np.ndarray) -> Summary:
        """Hold the covariances of only a few series at a time."""
        regimes, gate, columns, _ = self.model
        arrays = split_rows(columns, rows)
        out = Output.empty(regimes, arrays[0].shape, *self.extras)
        for first in range(0, len(rows), SERIES_AT_ONCE):
            some = slice(first, first + SERIES_AT_ONCE)
            belief = Belief.empty(regimes, len(rows[some]), columns.observed)
            part = Output._make(each[some] for each in out)
            extend(regimes, gate, belief, *(each[some] for each in arrays), part)
        return _summary(arrays[0], out)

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
        length = max(math.isqrt(rows.shape[1]), BYTES_AT_ONCE // starts[0]["belief"]["covs"].nbytes)
        parts = np.split(rows, range(length, rows.shape[1], length), 1)
        for part in parts[:-1]:
            starts.append(self.step(deepcopy(starts[-1]), part)[0])
        for part in reversed(parts):
            state, beliefs = starts.pop(), []
            for t in range(part.shape[1]):
                state = self.step(state, part[:, t : t + 1])[0]
                belief = Belief(**state["belief"])
                used = slice(belief.slots.max() + 1)
                belief = belief._replace(covs=belief.covs[..., used, used])
                beliefs.append(Belief._make(each.copy() for each in belief))
            yield from reversed(beliefs)


def _summary(y: np.ndarray, out: Output) -> Summary:
    used = ~(np.isnan(y) | out.rejected)
    return Summary(*out[:2], None, None, *out[2:6], used=used, diagnostics=(y, out))
