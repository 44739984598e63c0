"""The methods that `auto` tries, and all that it knows of each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from benchbench import Context, Series
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.em.method import RLPFEM
from benchbench_methods.gaussian.method import IMM, Kalman
from benchbench_methods.networks.ensemble import DeepEnsemble

Members = dict[str, list[FilterMethod]]
"""Each is a committee, with one fitted method for each fold that it held out."""


class Candidate(NamedTuple):
    method: FilterMethod
    extrapolates: bool = False
    """Whether it holds for observations outside the range of its training data."""
    gates: bool = False
    """Whether it can gate the readings for all. The last that can, does."""
    pilot: FilterMethod | None = None
    """A small version of a slow method. That is fitted only if this does well, and only once."""
    objection: Callable[[Series, Members], str | None] = lambda train, members: None
    """Say why not to try it, from the data and the members so far."""


@dataclass
class Network(DeepEnsemble):
    """One network, whose variance is calibrated with the blend's."""

    members: int = field(default=1, init=False)

    def calibrate(self, held_out: Series) -> None:
        pass


KINDS = (Kalman, IMM, Network, RLPFEM)


def load_member(
    kinds: tuple[Any, ...], context: Context, kind: str, config: dict[str, Any], state: Any
) -> FilterMethod:
    """Rebuild a member from what `to_arrays` made of it. The file chooses only among `kinds`."""
    method = {each.__name__: each for each in kinds}[kind](**config)
    method.set_state(state, context)
    return method


def candidates(train: Series, effort: float) -> dict[str, Candidate]:
    """List them in the order in which they are fitted, the quickest first."""

    def scaled(usual: int) -> int:
        return math.ceil(effort * usual)

    # A regime costs the cube of the number of columns.
    width = train.observations.shape[-1] + train.states.shape[-1]
    regimes = 16 if width <= 12 else 8 if width <= 40 else 2
    imm = IMM(regimes=regimes, iterations=scaled(IMM.iterations))
    drifting = replace(imm, regimes=min(regimes, 4), drift=True)
    particles = RLPFEM(rounds=scaled(RLPFEM.rounds), epochs=scaled(RLPFEM.epochs))
    # It keeps all its regimes: with none to spare, EM can stick, and condemn the real one.
    pilot = replace(particles, hidden=8, rounds=2, epochs=1)
    return {
        "kalman": Candidate(Kalman(drift=True), extrapolates=True, gates=True),
        "imm": Candidate(imm, gates=True),
        "imm_drift": Candidate(drifting, extrapolates=True, objection=_without_trend),
        "deep_ensemble": Candidate(Network(updates=scaled(Network.updates))),
        "rlpf_em": Candidate(particles, pilot=pilot, objection=_unfit_for_particles),
    }


def _without_trend(train: Series, members: Members) -> str | None:
    linear = (own[0] for own in members.values() if isinstance(own[0], IMM))
    return None if any(one.parameters.model.trends for one in linear) else "the data have no trend"


def _unfit_for_particles(train: Series, members: Members) -> str | None:
    if train.known[train.mask].float().mean() < LIMITS.least_known_share:
        return "it needs nearly every state"
    width = train.observations.shape[-1] + 4 * train.states.shape[-1]
    return "it would take too long" if width > LIMITS.most_particle_width else None


def of_fold(members: Members, number: int) -> Members:
    """Keep each member's model that held out this fold, or its first if it has no such model."""
    return {name: own[number : number + 1] or own[:1] for name, own in members.items()}
