"""Families of systems. A seed chooses one, with its constants, its noise and its clock."""

from functools import cache
from typing import NamedTuple

import numpy as np

ERRORS = ("white", "rounded", "persistent")


class Input(NamedTuple):
    """A command steps between levels and is logged exactly. Any other is smooth, and measured."""

    centre: float
    spread: float
    noise: float = 0.0
    levels: int = 0
    """If it is not 0, a command takes only so many values."""

    def values(self):
        return self.centre + self.spread * np.linspace(-1.2, 1.2, self.levels)


class State(NamedTuple):
    rate: str
    centre: float
    spread: float
    """With `centre`, the distribution of its first value."""
    noise: float
    """The standard deviation that one unit of time adds."""


class Sensor(NamedTuple):
    reads: str
    noise: float
    every: int = 1


class System(NamedTuple):
    family: str
    step: float
    states: dict[str, State]
    sensors: dict[str, Sensor]
    inputs: dict[str, Input]
    unknowns: dict[str, float]
    """Their true values."""
    angles: tuple[str, ...] = ()
    fastest: float = 0.0
    """The largest rate of decay, if the system is stiff."""
    guesses: dict[str, float] | None = None
    uneven: bool = False
    error: str = "white"
    """One of `ERRORS`, for the first sensor and any like it."""
    life: float = 1.0
    """Of a persistent error, in units of time."""
    dirty: bool = False
    """Whether the training log is damaged too."""

    def physics(self):
        """What a user would write: the equations, rough guesses, and rough starts."""
        away = {n: s.centre for n, s in self.states.items() if abs(s.centre) > 2 * s.spread}
        return {
            "angles": list(self.angles),
            "unknowns": self.guesses,
            "start": away,
            "rates": {name: state.rate for name, state in self.states.items()},
            "sensors": {name: sensor.reads for name, sensor in self.sensors.items()},
        }

    def erring(self):
        """Whether each sensor has the system's kind of error. The others' is white."""
        first = next(iter(self.sensors)).split("_")[0]
        return np.array([name.split("_")[0] == first for name in self.sensors])

    def move(self, x, u, dt):
        """Integrate `[..., state]` over `dt` by many steps of the classical Runge-Kutta method."""
        count = int(np.ceil(np.max(dt) * max(self.fastest / 2, 2 / self.step))) or 1
        width, rates = dt[..., None] / count, tuple(s.rate for s in self.states.values())
        for _ in range(count):
            first = self._evaluate(rates, x, u)
            second = self._evaluate(rates, x + width / 2 * first, u)
            third = self._evaluate(rates, x + width / 2 * second, u)
            fourth = self._evaluate(rates, x + width * third, u)
            x = x + width / 6 * (first + 2 * (second + third) + fourth)
        return x

    def sense(self, x, u):
        return self._evaluate(tuple(sensor.reads for sensor in self.sensors.values()), x, u)

    def _evaluate(self, texts, x, u):
        values = {name: x[..., i] for i, name in enumerate(self.states)}
        values |= {name: u[..., i] for i, name in enumerate(self.inputs)}
        found = np.empty((*x.shape[:-1], len(texts)))
        for i, value in enumerate(eval(_compiled(texts), _FUNCTIONS, values | self.unknowns)):
            found[..., i] = value
        return found


_FUNCTIONS = {"sin": np.sin, "cos": np.cos, "exp": np.exp, "sqrt": lambda x: np.sqrt(x.clip(0))}


@cache
def _compiled(texts):
    """The texts are this file's own."""
    return compile(f"[{', '.join(texts)}]", "equations", "eval")


def _oven(about):
    states = {
        "core": State("(20 - core) / tau + gain * heater", 40, 5, about(0.05)),
        "probe": State("(core - probe) / 6", 40, 5, 0.01),
    }
    sensors, inputs = {"thermometer": Sensor("probe", about(0.3))}, {"heater": Input(0.5, 0.3)}
    return System("oven", 1.0, states, sensors, inputs, {"tau": about(40), "gain": about(1.0)})


def _motor(about):
    fast = about(250)
    states = {
        "speed": State("20 * current - friction * speed", 0, 30, about(2.0)),
        "current": State(f"{fast:.1f} * (volts - current - 0.05 * speed)", 0, 3, 0.05),
    }
    sensors, inputs = {"tacho": Sensor("speed", about(2.0))}, {"volts": Input(4, 4)}
    return System("motor", 0.1, states, sensors, inputs, {"friction": about(1.0)}, fastest=fast)


def _pendulum(about):
    rate = "-9.81 / length * sin(angle) - damping * swing + torque"
    states = {"angle": State("swing", 0, 0.4, 0.002), "swing": State(rate, 0, 0.5, about(0.1))}
    sensors, inputs = {"camera": Sensor("sin(angle)", about(0.03))}, {"torque": Input(0, 1.0)}
    unknowns = {"length": about(1.2), "damping": about(0.4)}
    return System("pendulum", 0.05, states, sensors, inputs, unknowns)


def _rover(about):
    states = {
        "east": State("scale * speed * cos(heading)", 0, 30, 0.05),
        "north": State("scale * speed * sin(heading)", 0, 30, 0.05),
        "heading": State("turn - bias", 0, 1.8, 0.003),
    }
    noise = about(1.5)
    sensors = {"fix_east": Sensor("east", noise, 4), "fix_north": Sensor("north", noise, 4)}
    inputs = {"speed": Input(6, 1.5, about(0.1)), "turn": Input(0, 0.15, about(0.015))}
    unknowns = {"scale": about(1.0) ** 0.2, "bias": about(0.02) - 0.015}
    guesses = {"scale": 1.0, "bias": 0.0}
    return System("rover", 0.25, states, sensors, inputs, unknowns, ("heading",), guesses=guesses)


def _tanks(about):
    states = {
        "upper": State("0.1 * pump - outlet * sqrt(upper)", 2, 0.5, about(0.01)),
        "lower": State("outlet * sqrt(upper) - drain * sqrt(lower)", 2, 0.5, about(0.005)),
    }
    sensors, inputs = {"gauge": Sensor("lower", about(0.04))}, {"pump": Input(1.4, 0.6)}
    unknowns = {"outlet": about(1.0) ** 0.4 / 10, "drain": about(1.0) ** 0.4 / 10}
    return System("tanks", 2.0, states, sensors, inputs, unknowns)


def _lift(about):
    states = {
        "height": State("climb", 0, 10, 0.01),
        "climb": State("push - offset", 0, 1, about(0.03)),
    }
    sensors = {"barometer": Sensor("height", about(0.6), 2)}
    inputs, unknowns = {"push": Input(0, 0.6, about(0.08))}, {"offset": about(0.1) - 0.05}
    return System("lift", 0.2, states, sensors, inputs, unknowns, guesses={"offset": 0.0})


def _spring(about):
    rate = "-stiffness * place - place**3 + (1 - place**2) * growth * pace"
    states = {"place": State("pace", 0, 1, 0.01), "pace": State(rate, 0, 1, about(0.2))}
    sensors = {
        "ruler": Sensor("place", about(0.15)),
        "coil": Sensor("pace * exp(-0.1 * place**2)", about(0.4), 3),
    }
    return System("spring", 0.1, states, sensors, {}, {"stiffness": about(2), "growth": about(0.6)})


FAMILIES = (_oven, _motor, _pendulum, _rover, _tanks, _lift, _spring)


def draw(seed):
    """Seeds in a row go through the families, and through the kinds of error."""
    rng = np.random.default_rng(seed)
    system = FAMILIES[seed % len(FAMILIES)](lambda usual: usual * 2 ** rng.uniform(-1, 1))
    guesses = {name: value * 1.4 ** rng.uniform(-1, 1) for name, value in system.unknowns.items()}
    return system._replace(
        guesses=system.guesses or guesses,
        uneven=bool(rng.random() < 0.5),
        error=ERRORS[seed % len(ERRORS)],
        life=system.step * rng.uniform(10, 50),
        dirty=seed % 4 == 3,
    )
