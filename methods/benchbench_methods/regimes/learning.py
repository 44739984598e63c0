"""The whole way from training steps to regimes that a filter can read."""

import math
from typing import NamedTuple

import numpy as np

from benchbench import Context, InputError
from benchbench_methods.common.filter import Summary
from benchbench_methods.common.smoothing import learned
from benchbench_methods.regimes.labelled import spread
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import Data
from benchbench_methods.regimes.reader import Reader, traced
from benchbench_methods.regimes.search import Found, find
from benchbench_methods.regimes.steps import UNLABELLED, Steps
from benchbench_methods.regimes.teaching import Hindsight, teach


class Regimes(NamedTuple):
    reader: Reader
    hindsight: Hindsight | None
    names: list[str]
    """Empty, unless there were labels."""
    report: str

    def smoothed(self, rows: np.ndarray, filtered: Summary) -> np.ndarray:
        """`hindsight` learned from the filter's estimates, so it is given those."""
        step = traced(self.reader, ("chain", "inputs", "trust"))
        given = np.concatenate([rows, filtered.mean, filtered.variance], -1)
        found = step.run(np.zeros((len(rows), step.state.size)), given)[1]
        return learned(self.hindsight)(self.reader, found)


def check_count(count: int, labels: tuple[str, ...]) -> None:
    """Refuse a number of regimes that cannot be learned, before any training."""
    if 0 < count < len(labels):
        raise InputError(
            f"--regimes is {count}, but --regime-column has {len(labels)} labels. Leave --regimes "
            "out, or give at least as many."
        )
    if count > LIMITS.most_given_regimes:
        raise InputError(f"--regimes is {count}. auto reads at most {LIMITS.most_given_regimes}.")


def learn_regimes(
    steps: Steps, count: int, effort: float, context: Context, searched: Steps | None = None
) -> Regimes:
    """Learn `count` regimes. With 0, the labels or else the held-out folds choose the number.

    `searched` are the same steps in a form that suits the search better, if there is one.
    """
    searched = searched or steps
    rng, names = np.random.default_rng(context.seed), list(context.label_names)
    data, labelled = Data(searched, context.layout.inputs, rng), len(names)
    if labelled:
        total = max(count, labelled, 2)
        found = spread(data, steps, labelled, total, effort, rng)
        spare = ["other"] * (total == labelled + 1) + [f"other_{n + 1}" for n in range(total)]
        names += [name for name in spare if name not in names][: total - labelled]
    else:
        found = find(data, steps.folds, count, effort, rng)
        for coarser in LIMITS.coarser:
            if not (count or found.is_clear) and len(found.switches) == 1:
                found = find_in_averages(searched, coarser, effort, context, rng) or found
    updates = math.ceil(effort * LIMITS.updates)
    taught = teach(
        steps, steps.projections(context.layout.inputs), found, updates, context.smoothing, rng
    )

    total, guesses = found.shares.shape[1], taught.probabilities.argmax(1)
    truth, what = found.shares[taught.held_out].argmax(1), "the regime that the true states show"
    if (checked := steps.labels[taught.held_out] != UNLABELLED).any():
        truth, guesses, what = truth[checked], guesses[checked], "the label"
    if labelled:
        report = f"The regimes follow the labels of {(steps.labels != UNLABELLED).sum():,} steps."
    elif count:
        report = f"The number of regimes was fixed at {count}."
    elif total == 1:
        report = "There is only one regime: several explain the held-out groups no better."
    elif found.is_clear:
        report = f"There are {total} regimes: more explain the held-out groups no better."
    else:
        report = f"No number of regimes stands out. {total} suit the held-out groups well enough."
    if total > 1:
        report += (
            f"\nOn held-out groups, the filter names {what} at {(guesses == truth).mean():.0%} of "
            f"the steps. The commonest holds {np.bincount(truth).max() / len(truth):.0%}."
        )
    return Regimes(taught.reader, taught.hindsight, names, report)


def find_in_averages(
    steps: Steps, coarser: int, effort: float, context: Context, rng: np.random.Generator
) -> Found | None:
    """Search the averages of so many steps, and give each step the regime of its average."""
    averages, owners = steps.averaged(coarser)
    if len(averages.first) < LIMITS.least_coarse_steps * steps.first.sum():
        return None
    found = find(Data(averages, context.layout.inputs, rng), averages.folds, 0, effort, rng)
    stays = (coarser - 1) * np.diag(found.shares.sum(0))
    return found._replace(shares=found.shares[owners], switches=found.switches + stays)
