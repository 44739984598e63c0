"""Score files that say more than the equations: python -m tests.generated.told KIND SEED COUNT.

With `stated`, the file has a system's true noise, priors that hold its unknowns, and any command
logged a row early. The report should then find nothing contradicted. With `regimes`, a command
takes two or three levels and is left out of the log, and each level is a named regime. The
yardstick is still told the command.
"""

import re
import sys
import warnings

import numpy as np

import benchbench
from tests.generated import logs, reference, systems
from tests.generated.scoring import SETTLING, STEPS


def draw(kind, seed):
    """Only sensors with white errors have a noise that can be stated."""
    system = systems.draw(seed)._replace(error="white", dirty=False)
    commands = [name for name, own in system.inputs.items() if not own.noise]
    if kind == "stated":
        return system, commands
    inputs = {name: system.inputs[name]._replace(levels=2 + seed % 2) for name in commands}
    return system._replace(inputs=inputs), commands


def physics(kind, system, commands, seed):
    parts, rng = system.physics(), np.random.default_rng([seed, 2])

    def rates(text):
        return {n: re.sub(rf"\b{commands[0]}\b", text, rate) for n, rate in parts["rates"].items()}

    if kind == "regimes":
        levels = system.inputs[commands[0]].values()
        named = {f"level {k}": {"rates": rates(f"({x})")} for k, x in enumerate(levels)}
        return parts | {"rates": {}, "regimes": named}
    sizes = {name: 0.2 * abs(value) for name, value in system.unknowns.items()}
    unknowns = {
        n: {"guess": rng.normal(system.unknowns[n], sd), "sd": sd} for n, sd in sizes.items()
    }
    noise = {
        name: own.noise for name, own in (system.states | system.sensors | system.inputs).items()
    }
    parts |= {"unknowns": unknowns, "noise": noise}
    return parts | ({"rates": rates(f"previous({commands[0]})")} if commands else {})


def table(kind, system, commands, log):
    found = log.table(system)
    if kind == "regimes":
        return found.drop(columns=commands)
    return found.assign(**{n: found.groupby("series_id")[n].shift(-1).ffill() for n in commands})


def scores(kind, seed):
    """Return the MSE over the yardstick's, the coverage, the share of right regimes, and notes."""
    system, commands = draw(kind, seed)
    train, new = (logs.simulate(system, [""] * n, STEPS, [seed, n]) for n in (4, 12))
    data = benchbench.DataOptions(physics=physics(kind, system, commands, seed))
    with warnings.catch_warnings(action="ignore"):
        model = benchbench.fit(table(kind, system, commands, train), data=data, seed=1, quiet=True)
        found = benchbench.filter_file(model, table(kind, system, commands, new))
    plain = [name for name in system.states if name not in system.angles]
    at = [list(system.states).index(name) for name in plain]
    mean, upper = (
        found[[name + end for name in plain]].to_numpy(float).reshape(12, STEPS, -1)[:, SETTLING:]
        for end in ("", "_upper")
    )
    truth, best = (x[:, SETTLING:, at] for x in (new.states, reference.filtered(system, new)[0]))
    ratios = ((mean - truth) ** 2).mean((0, 1)) / ((best - truth) ** 2).mean((0, 1))
    right = np.nan
    if kind == "regimes":
        chosen = found.filter(like="regime_").to_numpy(float).argmax(1)
        right = (system.inputs[commands[0]].values()[chosen] == new.inputs.ravel()).mean()
    notes = re.findall(r"contradicts .*|acts one row later", model.method.fit_report())
    return np.exp(np.log(ratios).mean()), (abs(mean - truth) <= upper - mean).mean(), right, notes


if __name__ == "__main__":
    kind, first, count, rows = sys.argv[1], *map(int, sys.argv[2:]), []
    for seed in range(first, first + count):
        system, commands = draw(kind, seed)
        if commands or kind == "stated":
            rows.append(scores(kind, seed))
            print(seed, system.family, *np.round(rows[-1][:3], 2), *rows[-1][3], flush=True)
    ratios, coverage, right, notes = zip(*rows, strict=True)
    print(
        f"{len(rows)} systems: error ratio {np.exp(np.log(ratios).mean()):.2f}, covers 0.8 on "
        f"{np.mean(np.array(coverage) >= 0.8):.0%}, right regime {np.mean(right):.0%}, "
        f"{sum(map(bool, notes))} with a false note"
    )
