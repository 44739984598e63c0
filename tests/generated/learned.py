"""Score `auto`, with true states and no physics: python -m tests.generated.learned SEED COUNT."""

import sys
import warnings

import numpy as np

import benchbench
from tests.generated import logs, systems
from tests.generated.scoring import SETTLING, STEPS

SERIES = 12


def fitted(seed, **overrides):
    system = systems.draw(seed)
    table = logs.simulate(system, [""] * SERIES, STEPS, [seed, 0]).table(system, states=True)
    data = benchbench.DataOptions(
        observation_columns=list(system.sensors),
        control_columns=list(system.inputs),
        state_columns=list(system.states),
        angle_columns=[f"{name}:rad" for name in system.angles],
    )
    with warnings.catch_warnings(action="ignore"):
        return benchbench.fit(table, data=data, overrides=overrides, seed=1, quiet=True)


def coverages(seed, model):
    """The share of the states within the 90% band, by the kind of damage."""
    system = systems.draw(seed)
    log = logs.simulate(system, ("",) * 12 + 2 * logs.DAMAGE, STEPS, [seed, 1])
    with warnings.catch_warnings(action="ignore"):
        found = benchbench.filter_file(model, log.table(system))
    mean, upper = (
        found[[name + ending for name in system.states]].to_numpy(float).reshape(log.states.shape)
        for ending in ("", "_upper")
    )
    errors, angles = mean - log.states, np.isin(list(system.states), system.angles)
    errors = np.where(angles, (errors + np.pi) % (2 * np.pi) - np.pi, errors)
    inside, kinds = (np.abs(errors) <= upper - mean)[:, SETTLING:], np.array(log.damage)
    parts = {"clean": kinds == "", "damaged": kinds != ""} | {k: kinds == k for k in logs.DAMAGE}
    return {name: inside[some].mean() for name, some in parts.items()}


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    print(f"{'':26}", "clean", "damaged", *logs.DAMAGE, sep=" | ")
    for seed in range(first, first + count):
        system, shares = systems.draw(seed), coverages(seed, fitted(seed)).values()
        print(
            f"{seed:5} {system.family:9}{system.error:11}",
            *(f"{s:7.2f}" for s in shares),
            flush=True,
        )
