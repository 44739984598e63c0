"""Reading the regime at each step from the rows and the filter's estimates, causally.

A hidden Markov filter weighs the same kinds of density as those that found the regimes, with the
estimates in place of the true states. A small LSTM then corrects its odds. That learns what a chain
cannot, such as switching that depends on the state, or stays of a fixed length.

The step is traced, so Python and the exported C run this one text.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchbench.tracing import symbols as s
from benchbench.tracing.recurrence import Named, Recurrence
from benchbench.tracing.symbols import Array
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.regression import Density

KINDS = ("moves", "readings", "levels")
"""The densities: of the estimates given their past, of the readings given theirs, and of both."""


class Senses(NamedTuple):
    """Each is `[column, component]`, and gives the few components that are used."""

    states: np.ndarray
    readings: np.ndarray
    inputs: np.ndarray

    @property
    def width(self) -> int:
        """Of what a step is given: the row, and then the means and the variances of the states."""
        return len(self.readings) + len(self.inputs) + 2 * len(self.states)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        x, y, u = (matrix.shape[1] for matrix in self)
        held = len(self.readings) + len(self.inputs)
        return {"held": (held,), "x": (2, x), "y": (2, y), "u": (u,), "age": (), "whole": ()}


class Network(NamedTuple):
    """An LSTM and its head. A layer is `[input + 1, output]`, and its last row is the bias."""

    gates: np.ndarray
    head: np.ndarray


class Reader(NamedTuple):
    senses: Senses
    densities: list[Density]
    """One for each of `KINDS`, with its power in `powers`."""
    powers: np.ndarray
    pooled: list[Density]
    """The first two kinds for all regimes together. They whiten the network's inputs."""
    transitions: np.ndarray
    start: np.ndarray
    network: Network | None
    sharpness: float
    """The factor on the final log odds that calibrates them."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """What is remembered from one step to the next."""
        units = 0 if self.network is None else len(self.network.head) - 1
        return self.senses.shapes | {
            "chain": self.start.shape,
            "hidden": (units,),
            "cell": (units,),
        }


def perceive(senses: Senses, memory: Named, given: Array) -> tuple[Named, Named]:
    """Give the features of each kind, and how far each can be trusted at this step."""
    count, states = len(senses.readings), len(senses.states)
    row, mean, variance = np.split(given, [-2 * states, -states])
    held = s.where(s.present(row), s.clip(row, LIMITS.reach), memory["held"])
    x = s.clip(mean, LIMITS.reach) @ senses.states
    y, u = held[:count] @ senses.readings, held[count:] @ senses.inputs
    used = senses.readings.any(1)
    share = s.present(row[:count][used]).sum() / used.sum() if used.any() else 1.0
    age = s.minimum(memory["age"] + 1.0, 3.0)
    whole = s.minimum(memory["whole"] + 1.0, 3.0) * s.equal(share, 1.0)
    known = np.r_[1.0, u, memory["u"]]
    # A held reading and a coasting estimate both look like calm, so gaps must count for nothing.
    trust = s.array([share * s.equal(age, 3.0), s.equal(whole, 3.0), share])
    after = {"held": held, "u": u, "age": age, "whole": whole}
    return after | {"x": s.array([x, memory["x"][0]]), "y": s.array([y, memory["y"][0]])}, {
        "moves": np.r_[known, memory["x"].ravel(), x],
        "readings": np.r_[known, memory["y"].ravel(), y],
        "levels": np.r_[1.0, x, y],
        "trust": trust,
        "context": np.r_[u, s.log(variance @ senses.states**2 + 1e-6) / 4 + 1.0],
    }


def network_inputs(
    reader: Reader, seen: Named, evidence: Array, log_odds: Array, maths: Any = np
) -> Array:
    """Gather what the network reads, in training's arrays or in the traced step."""
    innovations = [
        density.residuals(seen[kind])[..., 0, :] * seen["trust"][..., at, None]
        for at, (kind, density) in enumerate(zip(KINDS, reader.pooled, strict=False))
    ]
    wide = np.concatenate([*innovations, evidence - evidence.mean(-1, keepdims=True)], -1)
    parts = seen["levels"][..., 1:], seen["context"], 2 * maths.tanh(wide / 2), maths.exp(log_odds)
    return np.concatenate(parts, -1)


def read(reader: Reader, memory: Named, given: Array) -> tuple[Named, Named]:
    after, seen = perceive(reader.senses, memory, given)
    evidence = sum(
        power * trust * density.weigh(seen[kind], s)[0]
        for kind, density, power, trust in zip(
            KINDS, reader.densities, reader.powers, seen["trust"], strict=True
        )
    )
    predicted = s.where(memory["age"], memory["chain"] @ reader.transitions, reader.start)
    after["chain"] = s.normalised(s.log(predicted) + evidence)[0]
    log_odds = s.log(after["chain"] + LIMITS.least_probability)
    inputs = network_inputs(reader, seen, evidence, log_odds, s)
    if reader.network is not None:
        gates = np.r_[inputs, memory["hidden"], 1.0] @ reader.network.gates
        write, keep, content, show = np.split(gates, 4)
        cell = s.sigmoid(keep) * memory["cell"] + s.sigmoid(write) * s.tanh(content)
        after |= {"cell": cell, "hidden": s.sigmoid(show) * s.tanh(cell)}
        correction = np.r_[after["hidden"], 1.0] @ reader.network.head
        log_odds = log_odds + seen["trust"][2] * correction
    return after, {
        "probabilities": s.normalised(reader.sharpness * log_odds)[0],
        "chain": after["chain"],
        "inputs": inputs,
        "trust": seen["trust"][2],
    }


def traced(reader: Reader, outputs: tuple[str, ...] = ("probabilities",)) -> Recurrence:
    """The step with only these outputs."""
    return Recurrence(partial(_only, outputs, reader), reader.shapes, reader.senses.width)


def _only(names: tuple[str, ...], reader: Reader, *given: Any) -> tuple[Named, Named]:
    after, outputs = read(reader, *given)
    return after, {name: outputs[name] for name in names}
