"""Fit a system's log with no true states, and score the model on a clean log and a damaged one."""

import re
import warnings

import numpy as np

import benchbench
from tests.generated import logs, reference, systems

STEPS, SETTLING = 200, 20


def training_log(system, seed):
    damage = ("wild readings", "wild input", "blank input", "wild first")
    return logs.simulate(system, damage if system.dirty else [""] * 4, STEPS, [seed, 0])


def fitted(seed, method=None):
    system = systems.draw(seed)
    table, data = training_log(system, seed).table(system), {"physics": system.physics()}
    with warnings.catch_warnings(action="ignore"):
        options = {"data": benchbench.DataOptions(**data), "search": False, "quiet": True}
        return benchbench.fit(table, *[method] * bool(method), seed=1, **options)


def scores(seed, model):
    """A ratio is of the MSE to the reference's, as a geometric mean over the states."""
    system = systems.draw(seed)
    row = {"seed": seed, "family": system.family, "error": system.error, "dirty": system.dirty}
    log = logs.simulate(system, ("",) * 12 + 2 * logs.DAMAGE, STEPS, [seed, 1])
    with warnings.catch_warnings(action="ignore"):
        found = benchbench.filter_file(model, log.table(system))
    mean, upper = (
        found[[name + ending for name in system.states]].to_numpy(float).reshape(log.states.shape)
        for ending in ("", "_upper")
    )
    turns = 2 * np.pi * np.isin(list(system.states), system.angles)

    def sizes(differences):
        wrapped = (differences + np.pi) % (2 * np.pi) - np.pi
        return np.abs(np.where(turns, wrapped, differences))[:, SETTLING:]

    errors, least = sizes(mean - log.states), sizes(reference.filtered(system, log)[0] - log.states)
    inside, kinds = errors <= sizes(upper - mean), np.array(log.damage)
    parts = {"clean": kinds == "", "damaged": kinds != ""} | {k: kinds == k for k in logs.DAMAGE}
    for name, some in parts.items():
        ratios = (errors[some] ** 2).mean((0, 1)) / (least[some] ** 2).mean((0, 1))
        row |= {name: np.exp(np.log(ratios).mean()), f"{name} coverage": inside[some].mean()}
    stated = re.findall(r"(\w+) = (\S+) ± ([^\s,]+)", model.method.fit_report())
    row["unknowns"] = [(float(v) - system.unknowns[name]) / float(e) for name, v, e in stated]
    return row
