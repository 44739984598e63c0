"""Equations joined to the columns of one data set."""

import math
from collections.abc import Callable, Mapping, Sequence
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
Values = Sequence[Value]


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
        columns = (name for name in observations if name in (*physics.inputs, *known))
        self.input_names = (*columns, *physics.previous, "dt")
        self.regime_names = tuple(regime.name for regime in physics.regimes if regime.name)
        """A function's `regime` is a place in these."""
        self.sensor_names = tuple(name for name in observations if name not in self.input_names)
        self.unit_vectors = [tuple(map(self.state_names.index, v)) for v in physics.unit_vectors]
        """The places of the states that together have length 1."""
        self.rotations = [tuple(map(self.state_names.index, q)) for q in physics.rotations]
        """Those of them that the equations use as quaternions."""
        self._programs: dict[tuple[str, int], Program] = {}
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

    def column_of(self, name: str) -> str:
        """The column that an input such as `previous(valve)` is read from, or else `name`."""
        return self.equations.previous.get(name, name)

    def turns(self, names: Sequence[str]) -> tuple[float, ...]:
        """A full turn of each of `names` that is an angle, and 0 for any other."""
        return tuple(self._turns.get(self.column_of(name), 0.0) for name in names)

    def offsets(self, names: Sequence[str]) -> tuple[float, ...]:
        """What the tensors of the data lack of each column's own value. It is usually 0."""
        return tuple(self._offsets.get(self.column_of(name), 0.0) for name in names)

    def split(self, observations: Tensor, before: Tensor | None = None) -> Rows:
        """Part `[..., column]` into readings and inputs, in float64 and with offsets put back.

        `previous` reads `before`, which holds the row before each. By default it looks back along
        the time of `[series, time, column]`, and a first or lone row stands in for its own.
        """
        names = self.observation_names
        values = observations[..., : len(names)].double()
        values = values + values.new_tensor(self.offsets(names))
        last = observations[..., -1:].double()
        dt = last if self.elapsed else torch.full_like(last, self.step)
        readings = values[..., [names.index(name) for name in self.sensor_names]]
        inputs = values[..., [names.index(self.column_of(name)) for name in self.input_names[:-1]]]
        if before is None and observations.ndim == 3:
            before = torch.cat([observations[:, :1], observations[:, :-1]], 1)
        if before is not None:
            for name, column in self.equations.previous.items():
                earlier = before[..., names.index(column)].double() + self.offsets([name])[0]
                inputs[..., self.input_names.index(name)] = earlier
        return Rows(readings, torch.cat([inputs, dt], -1))

    def next_states(
        self,
        states: Sequence[Value],
        inputs: Sequence[Value],
        unknowns: Sequence[Value],
        substeps: int = SUBSTEPS,
        stiff: bool = False,
        regime: int = 0,
    ) -> list[Value]:
        """Each state after one step, as an `Expression`. One with no equation stays as it is.

        `[rates]` are integrated by `substeps` steps of the classical Runge-Kutta method, or if
        they are `stiff`, of a Rosenbrock method, which is stable at any step.
        """
        stepped = self.equations.evaluate("next", self.named(states, inputs, unknowns), regime)
        x, advance = array(list(states)), rosenbrock if stiff else runge_kutta
        for _ in range(substeps if self.equations.integrated else 0):
            x = advance(
                lambda at: array(self.rates(at, inputs, unknowns, regime)), x, inputs[-1] / substeps
            )
        return [stepped.get(name, own) for name, own in zip(self.state_names, x, strict=True)]

    def rates(
        self, states: Values, inputs: Values, unknowns: Values, regime: int = 0
    ) -> list[Value]:
        """Each state's rate of change, as an `Expression`. It is 0 unless it is under `[rates]`."""
        rates = self.equations.evaluate("rates", self.named(states, inputs, unknowns), regime)
        return [rates.get(name, 0.0) for name in self.state_names]

    def expected_readings(
        self, states: Values, inputs: Values, unknowns: Values, regime: int = 0
    ) -> list[Value]:
        """What each sensor should read, as an `Expression`. One with no equation reads 0."""
        readings = self.equations.evaluate("sensors", self.named(states, inputs, unknowns), regime)
        return [readings.get(name, 0.0) for name in self.sensor_names]

    def named(
        self, states: Values, inputs: Values, unknowns: Values, readings: Values = ()
    ) -> dict[str, Value]:
        """Give these values their names, as `equations.evaluate` takes them."""
        names = (*self.state_names, *self.input_names, *self.unknowns)
        named = dict(zip(names, (*states, *inputs, *unknowns), strict=True))
        return named | dict(zip(self.sensor_names, readings, strict=False))

    def dynamics(
        self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None, regime: int = 0
    ) -> Tensor:
        """`next_states` in torch, `[..., state]`. By default `unknowns` are their first guesses."""
        return self._call("dynamics", regime, states, inputs, unknowns)

    def sensors(
        self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None, regime: int = 0
    ) -> Tensor:
        """`expected_readings` in torch, `[..., sensor]`."""
        return self._call("sensors", regime, states, inputs, unknowns)

    def dynamics_jacobian(
        self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None, regime: int = 0
    ) -> Tensor:
        """`[..., next state, state]`."""
        slopes = self._call("dynamics_jacobian", regime, states, inputs, unknowns)
        return slopes.unflatten(-1, (-1, len(self.state_names)))

    def sensors_jacobian(
        self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None, regime: int = 0
    ) -> Tensor:
        """`[..., sensor, state]`."""
        slopes = self._call("sensors_jacobian", regime, states, inputs, unknowns)
        return slopes.unflatten(-1, (-1, len(self.state_names)))

    def noise(
        self, states: Tensor, rows: Rows, unknowns: Tensor | None = None, regime: int = 0
    ) -> dict[str, Tensor]:
        """The standard deviations that `[noise]` states. A state's is for one unit of time."""
        found = self._call("noise", regime, states, rows.inputs, unknowns, rows.readings)
        names = self.equations.regimes[regime].entries["noise"]
        return dict(zip(names, found.abs().unbind(-1), strict=True))

    def start(self, first: Rows, unknowns: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The value and the `sd` of `[start]` at a first row, `[..., state]`, or NaN for none."""
        states = first.inputs.new_zeros(len(self.state_names))
        values = self._call("start", 0, states, first.inputs, unknowns, first.readings)
        deviations = [self.equations.start_sd.get(name, math.nan) for name in self.state_names]
        return values, values.new_tensor(deviations).expand_as(values)

    def possible(self, states: Tensor, inputs: Tensor, unknowns: Tensor | None = None) -> Tensor:
        """`[..., regime]`: whether each one's `when` holds."""
        return self._call("when", 0, states, inputs, unknowns) > 0

    @property
    def programs(self) -> dict[str, Program]:
        """The first regime's torch functions as data, of the states, inputs and unknowns."""
        names = ("dynamics", "dynamics_jacobian", "sensors", "sensors_jacobian")
        return {name: self._program(name, 0) for name in names}

    def _program(self, name: str, regime: int) -> Program:
        if (name, regime) in self._programs:
            return self._programs[name, regime]
        sensors = self.sensor_names if name in ("noise", "start") else ()
        states, inputs, unknowns, readings = (
            [Expression() for _ in names]
            for names in (self.state_names, self.input_names, self.unknowns, sensors)
        )
        equations, named = self.equations, self.named(states, inputs, unknowns, readings)
        functions: dict[str, Callable[[list[Value]], list[Value]]] = {
            "dynamics": lambda x: self.next_states(x, inputs, unknowns, regime=regime),
            "sensors": lambda x: self.expected_readings(x, inputs, unknowns, regime),
            "noise": lambda _: list(equations.evaluate("noise", named, regime).values()),
            "start": lambda _: [
                equations.evaluate("start", named).get(n, math.nan) for n in self.state_names
            ],
            "when": lambda _: [equations.holds(named, k) for k in range(len(equations.regimes))],
        }
        function = functions[name.removesuffix("_jacobian")]
        results = (
            function(list(states))
            if name in functions
            else sum(Expression.linearise(function, states)[1], [])
        )
        program = Program.of([*states, *inputs, *unknowns, *readings], results)
        return self._programs.setdefault((name, regime), program)

    def _call(
        self,
        name: str,
        regime: int,
        states: Tensor,
        inputs: Tensor,
        unknowns: Tensor | None,
        *readings: Tensor,
    ) -> Tensor:
        if unknowns is None:
            unknowns = states.new_tensor(list(self.unknowns.values()))
        return self._program(name, regime)(states, inputs, unknowns, *readings)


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
