"""Where the log contradicts what the user has stated. That is reported, and still used."""

import numpy as np

from benchbench_methods.physics import rotations, stated
from benchbench_methods.physics.data import Data
from benchbench_methods.physics.learner import Learner
from benchbench_methods.physics.model import unknown_values
from benchbench_methods.physics.parameters import Parameters
from benchbench_methods.physics.stages import free
from benchbench_methods.physics.thresholds import THRESHOLDS


def describe(learner: Learner, p: Parameters, errors: np.ndarray) -> list[str]:
    """`errors` is the covariance of the unknowns."""
    found = [*priors(learner, p, errors), *noise(learner, p), *starts(learner, p)]
    return [f"The log contradicts {each}. It is used as stated." for each in found]


def priors(learner: Learner, p: Parameters, errors: np.ndarray) -> list[str]:
    physics, found = learner.physics, []
    low, high = stated.limits(physics, p.unknown_scale)
    for i, (name, prior) in enumerate(physics.equations.priors.items()):
        # If the prior is right, the estimate's shift has the variance that the log took off it.
        shift = unknown_values(p)[i] - prior.guess
        spread = np.sqrt(max(prior.sd**2 - errors[i, i], 1e-4 * prior.sd**2))
        if abs(shift) > THRESHOLDS.max_prior_shift * spread:
            found.append(
                f"[unknowns] {name}: it needs a {'larger' if shift > 0 else 'smaller'} value than "
                f"{prior.guess:g} ± {prior.sd:g} allows"
            )
        for end, limit in (("min", low[i]), ("max", high[i])):
            if abs(p.unknowns[i] - limit) < 1e-6:
                value = getattr(prior, end)
                found.append(f"[unknowns] {name}: it would go beyond {end} = {value:g}")
    return found


def noise(learner: Learner, p: Parameters) -> list[str]:
    """Fit once more with the stated noise set free, and name each that then gains much."""
    physics, names = learner.physics, stated.noisy_names(learner.physics)
    given = stated.noise(physics, names).any(0) & ~rotations.unjudged(physics, p)
    if not given.any():
        return []
    # A noise of 0 has no slope, so the search starts beside it.
    start = p._replace(restated=0.3 * given)
    what = free(learner, p, unknowns=True) | {"restated": 2.0 * given}
    objective = learner.objective(start, what, learner.brief.thinned(THRESHOLDS.trial_steps))
    best = objective.minimise(learner.count(100))

    def loss(of: Parameters) -> float:
        values = objective.flat({name: getattr(of, name) for name in what})
        return float(objective.by_series(values)[0].sum())

    found, least = [], loss(best)
    if loss(p) < least + THRESHOLDS.min_contradiction:
        return []
    for i in np.flatnonzero(given):
        as_stated = best._replace(restated=best.restated * (np.arange(len(names)) != i))
        factor = np.exp(best.restated[i])
        if loss(as_stated) < least + THRESHOLDS.min_contradiction:
            continue
        entries = (
            own.entries["noise"].get(physics.column_of(names[i]))
            for own in physics.equations.regimes
        )
        if all(entry.value == 0 for entry in entries if entry):
            found.append(f"[noise] {names[i]}: it is far likelier with some noise than with none")
        elif abs(best.restated[i]) > np.log(THRESHOLDS.max_noise_ratio):
            found.append(f"[noise] {names[i]}: it suggests about {factor:.2g} times as much")
    return found


def starts(learner: Learner, p: Parameters) -> list[str]:
    """Name each stated start that the readings or the true states are far likelier without."""
    physics, data, bank = learner.physics, learner.brief, learner.bank(p)
    names = [name for name in physics.state_names if name in physics.equations.start_sd]
    if not names or data.midway.all():
        return []
    data = Data._make(part[~data.midway] for part in data)

    def run(without: str) -> tuple[float, np.ndarray]:
        released = np.array(physics.state_names) == without
        outputs = bank.advance(bank.start(len(data.rows), midway=released[None]), data.rows)
        return outputs["log_likelihood"][data.real].sum(), learner.errors(outputs, data)[:, 0]

    (fit, errors), found = run(""), []
    for name in names:
        i, sd = physics.state_names.index(name), physics.equations.start_sd[name]
        astray = np.abs(errors[:, i]) > THRESHOLDS.max_prior_shift * sd + 0.05 * p.scale[i]
        if astray.mean() > 0.25 or run(name)[0] > fit + THRESHOLDS.min_contradiction:
            found.append(f"[start] {name}: its series seem to start elsewhere")
    return found
