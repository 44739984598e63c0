"""Equations joined to the columns of one data set."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from benchbench.equations.equations import Physics
from benchbench.equations.integrators import rosenbrock, runge_kutta
from benchbench.errors import InputError
from benchbench.tracing.expression import Expression, Value
from benchbench.tracing.program import Program
from benchbench.tracing.symbols import array

SUBSTEPS = 4


class Rows(NamedTuple):
    """Observations, parted by their roles."""

    readings: Tensor
    """`[..., sensor]`, with NaN for a gap."""
    inputs: Tensor
    """`[..., input]`: the input columns, and last of all `dt`."""


class BoundPhysics:
    """The dynamics and sensors as functions of numbered states and inputs, in the data's units.

    `observations` and `states` name the data's columns, of which the last `controls` observations
    are known inputs. If `elapsed`, one more column holds `dt`. If not, `dt` is `step`, or else the
    constant `dt`, or else 1. `turns` gives a full turn of each column that the data declares an
    angle, and `offsets` what was taken out of a column before it became float32.
    """

    def __init__(
        self,
        physics: Physics,
        observations: Sequence[str],
        states: Sequence[str] = (),
        *,
        controls: int = 0,
        elapsed: bool = False,
        step: float | None = None,
        turns: Mapping[str, float] | None = None,
        offsets: Mapping[str, float] | None = None,
    ) -> None:
        known = tuple(observations[len(observations) - controls :])
        physics.check_columns([*observations, *states])
        _check_roles(physics, observations, states, known)
        self.equations, self.elapsed, self.step = physics, elapsed, _step(physics, elapsed, step)
        self.observation_names = tuple(observations)
        self.hidden_names = tuple(name for name in physics.states if name not in states)
        self.state_names = (*states, *self.hidden_names)
        """The data's own states, and then the hidden ones."""
        self.input_names = (*(n for n in observations if n in (*physics.inputs, *known)), "dt")
        self.sensor_names = tuple(name for name in observations if name not in self.input_names)
        self.unit_vectors = [tuple(map(self.state_names.index, v)) for v in physics.unit_vectors]
        """The places of the states that together have length 1."""
        self.unknowns = dict(physics.unknowns)
        """Their names and first guesses."""
        if not self.sensor_names or not self.state_names:
            lack = "state. Add [next] or [rates]" if self.sensor_names else "sensor. Add [sensors]"
            raise InputError(f"{physics.name} and the data leave no {lack}.")
        self._turns, self._offsets = dict(turns or {}), dict(offsets or {})
        for name in physics.angles:
            if not math.isclose(self._turns.setdefault(name, math.tau), math.tau):
                raise physics.mistake(
                    "angles",
                    f"these are in radians, but the data has {name} in degrees. Leave it out here, "
                    "and convert in the equations with radians() and degrees().",
                )

    def turns(self, names: Sequence[str]) -> tuple[float, ...]:
        """A full turn of each of `names` that is an angle, and 0 for any other."""
        return tuple(self._turns.get(name, 0.0) for name in names)

    def offsets(self, names: Sequence[str]) -> tuple[float, ...]:
        """What the tensors of the data lack of each column's own value. It is usually 0."""
        return tuple(self._offsets.get(name, 0.0) for name in names)

    def split(self, observations: Tensor) -> Rows:
        """Part `[..., column]` into readings and inputs, in float64 and with offsets put back."""
        names = self.observation_names
        values = observations[..., : len(names)].double()
        values = values + values.new_tensor(self.offsets(names))
        last = observations[..., -1:].double()
        dt = last if self.elapsed else torch.full_like(last, self.step)
        readings = values[..., [names.index(name) for name in self.sensor_names]]
        inputs = values[..., [names.index(name) for name in self.input_names[:-1]]]
        return Rows(readings, torch.cat([inputs, dt], -1))

    def next_states(
        self,
        states: Sequence[Value],
        inputs: Sequence[Value],
        unknowns: Sequence[Value],
        substeps: int = SUBSTEPS,
        stiff: bool = False,
    ) -> list[Value]:
        """Each state after one step, as an `Expression`. One with no equation stays as it is.

        `[rates]` are integrated by `substeps` steps of the classical Runge-Kutta method, or if
        they are `stiff`, of a Rosenbrock method, which is stable at any step.
        """
        stepped = self.equations.evaluate("next", self._named(states, inputs, unknowns))
        x, advance = array(list(states)), rosenbrock if stiff else runge_kutta
        for _ in range(substeps if self.equations.integrated else 0):
            x = advance(
                lambda at: array(self.rates(at, inputs, unknowns)), x, inputs[-1] / substeps
            )
        return [stepped.get(name, own) for name, own in zip(self.state_names, x, strict=True)]

    def rates(
        self, states: Sequence[Value], inputs: Sequence[Value], unknowns: Sequence[Value]
    ) -> list[Value]:
        """Each state's rate of change, as an `Expression`. It is 0 unless it is under `[rates]`."""
        rates = self.equations.evaluate("rates", self._named(states, inputs, unknowns))
        return [rates.get(name, 0.0) for name in self.state_names]

    def expected_readings(
        self, states: Sequence[Value], inputs: Sequence[Value], unknowns: Sequence[Value]
    ) -> list[Value]:
        """What each sensor should read, as an `Expression`. One with no equation reads 0."""
        readings = self.equations.evaluate("sensors", self._named(states, inputs, unknowns))
        return [readings.get(name, 0.0) for name in self.sensor_names]

    def dynamics(self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None) -> Tensor:
        """`next_states` in torch, `[..., state]`. By default `unknowns` are their first guesses."""
        return self._call(self.programs["dynamics"], states, inputs, unknowns)

    def sensors(self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None) -> Tensor:
        """`expected_readings` in torch, `[..., sensor]`."""
        return self._call(self.programs["sensors"], states, inputs, unknowns)

    def dynamics_jacobian(
        self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None
    ) -> Tensor:
        """`[..., next state, state]`."""
        slopes = self._call(self.programs["dynamics_jacobian"], states, inputs, unknowns)
        return slopes.unflatten(-1, (-1, len(self.state_names)))

    def sensors_jacobian(
        self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None
    ) -> Tensor:
        """`[..., sensor, state]`."""
        slopes = self._call(self.programs["sensors_jacobian"], states, inputs, unknowns)
        return slopes.unflatten(-1, (-1, len(self.state_names)))

    @cached_property
    def programs(self) -> dict[str, Program]:
        """The four torch functions as data. Their arguments are states, inputs and unknowns."""
        states, inputs, unknowns = (
            [Expression() for _ in names]
            for names in (self.state_names, self.input_names, self.unknowns)
        )
        arguments, programs = [*states, *inputs, *unknowns], {}
        functions: dict[str, Callable[[list[Value]], list[Value]]] = {
            "dynamics": lambda x: self.next_states(x, inputs, unknowns),
            "sensors": lambda x: self.expected_readings(x, inputs, unknowns),
        }
        for name, function in functions.items():
            values, jacobian = Expression.linearise(function, states)
            programs[name] = Program.of(arguments, values)
            programs[f"{name}_jacobian"] = Program.of(arguments, sum(jacobian, []))
        return programs

    def _named(self, *parts: Sequence[Value]) -> dict[str, Value]:
        names = (self.state_names, self.input_names, self.unknowns)
        pairs = zip(names, parts, strict=True)
        return {name: value for pair in pairs for name, value in zip(*pair, strict=True)}

    def _call(
        self, program: Program, states: Tensor, inputs: Tensor, unknowns: Tensor | None
    ) -> Tensor:
        if unknowns is None:
            unknowns = states.new_tensor(list(self.unknowns.values()))
        return program(states, inputs, unknowns)


def _check_roles(
    physics: Physics, observations: Sequence[str], states: Sequence[str], controls: Sequence[str]
) -> None:
    for name in physics.sensors:
        if name in states or name in controls:
            role = "a true state" if name in states else "a control"
            raise physics.mistake(f"[sensors] {name}", f"the data has this column as {role}.")
    for name in physics.states:
        if name in observations:
            raise physics.mistake(
                f"[{'rates' if name in physics.integrated else 'next'}] {name}",
                "the data has this column as an observation. Give the state another name, and say "
                f'under [sensors] that {name} = "that name".',
            )
    for name in (*physics.constants, *physics.unknowns):
        if name in states and name != "dt":
            part = "constants" if name in physics.constants else "unknowns"
            raise physics.mistake(f"[{part}] {name}", "the data has a true state of this name.")
    for name in (*physics.constants, *physics.unknowns, "dt"):
        if name in observations:
            raise InputError(
                f"{physics.name}: {name} is both a number in the equations and an observed column. "
                "Rename one, or leave the column out."
            )


def _step(physics: Physics, elapsed: bool, step: float | None) -> float:
    stated = physics.constants.get("dt")
    if stated and (elapsed or not math.isclose(stated, step or stated, rel_tol=0.01)):
        found = "uneven steps" if elapsed else f"steps of {step:g}"
        raise physics.mistake("[constants] dt", f"the time column gives {found}. Remove this line.")
    return step or stated or 1.0
