"""The members of an ensemble, all at once and one step at a time, in numpy.

This is `Member.forward` again. On one step torch spends nearly all its time on dispatch, and this
is several times as quick. A test holds the two to the same answers.
"""

from collections.abc import Sequence

import numpy as np

from benchbench_methods.networks.base import INPUT_LIMIT
from benchbench_methods.networks.member import Member


class Stepper:
    def __init__(self, members: Sequence[Member]) -> None:
        states = [member.state_dict() for member in members]
        stacked = {name: np.stack([s[name].cpu().numpy() for s in states]) for name in states[0]}
        # Each becomes [member, in, out] or [member, 1, out].
        self.parts = {
            name: part[:, None]
            if part.ndim == 2
            else part
            if name == "linear"
            else part.swapaxes(1, 2).copy()
            for name, part in stacked.items()
        }
        self.held: np.ndarray | None = None

    def _dense(self, layer: str, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self.parts[f"{layer}.weight"] + self.parts[f"{layer}.bias"]

    def step(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each member's mean and log deviation, `[member, series, state]`."""
        parts, gaps = self.parts, np.isnan(values)
        members, size, _ = parts["recurrence.weight_hh_l0"].shape
        if self.held is None:
            self.held = np.full_like(values, np.nan)
            self.hidden = self.cell = np.zeros((members, len(values), size), np.float32)
        held = np.where(gaps, self.held, np.minimum(np.maximum(values, -INPUT_LIMIT), INPUT_LIMIT))
        levels, moves, self.held = np.where(held == held, held, 0), held - self.held, held
        features: np.ndarray = np.empty((members, len(values), 3, values.shape[1]), np.float32)
        features[:, :, 0], features[:, :, 2] = np.arcsinh(levels), gaps
        features[:, :, 1] = np.arcsinh(np.where(moves == moves, moves, 0) / parts["step_scale"])
        features = features.reshape(members, len(values), -1)

        embedded = _gated(self._dense("embed", features))
        gates = embedded @ parts["recurrence.weight_ih_l0"] + parts["recurrence.bias_ih_l0"]
        gates += self.hidden @ parts["recurrence.weight_hh_l0"] + parts["recurrence.bias_hh_l0"]
        opened = np.tanh(gates / 2) / 2 + 0.5
        written = opened[..., :size] * np.tanh(gates[..., 2 * size : 3 * size])
        self.cell = opened[..., size : 2 * size] * self.cell + written
        self.hidden = opened[..., 3 * size :] * np.tanh(self.cell)

        both = np.concatenate([embedded, self.hidden], -1)
        correction = self._dense("mean", _gated(self._dense("mix", both)))
        correction += features @ parts["direct.weight"]
        mean = levels @ parts["linear"] + parts["offset"] + correction * parts["residual_scale"]
        log_scale = self._dense("log_scale", np.tanh(self._dense("doubt", both)))
        return mean, log_scale + np.log(parts["residual_scale"])


def _gated(values: np.ndarray) -> np.ndarray:
    half = values.shape[-1] // 2
    return (values[..., :half] + 1) * np.tanh(values[..., half:])
