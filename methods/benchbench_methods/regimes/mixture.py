"""A hidden Markov mixture of regressions, fitted by EM to steps whose states are known.

A regime has three densities, each raised to a power. With z for the states x and the readings y
together, and u for the known inputs, they are

    p(x_t | z_{t-1}, z_{t-2}, u_t, u_{t-1}),  p(y_t | x_t, the same past)  and  p(z_t).
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import xlogy

from benchbench_methods.common.chain import forward, forward_backward
from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.regression import Moments, Regression
from benchbench_methods.regimes.steps import Steps, ages, filled, lagged

Powers = Sequence[float]


class Mixture(NamedTuple):
    """All that EM carries from one iteration to the next."""

    moments: list[Moments]
    switches: np.ndarray
    """`[from, to]`: the expected number of each transition."""
    log_likelihood: float = -np.inf
    """Of the steps that it was fitted to, before the last iteration."""

    @property
    def size(self) -> int:
        return len(self.switches)


def chain_of(switches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the transitions and the start. Their prior keeps every switch possible."""
    counts = switches + 0.1 + np.eye(len(switches))
    return counts / counts.sum(1, keepdims=True), counts.sum(1) / counts.sum()


def densities_of(logs: np.ndarray) -> np.ndarray:
    """Scale each step's densities by their largest, and leave none at 0."""
    return np.exp((logs - logs.max(1, keepdims=True)).clip(-200))


class Data:
    """The three regressions over some steps."""

    def __init__(self, steps: Steps, inputs: int, rng: np.random.Generator) -> None:
        self.projections = steps.projections(inputs)
        (x, has_x), (y, has_y), (u, _) = (
            filled(values, projection, rng)
            for values, projection in zip(steps.columns(inputs), self.projections, strict=True)
        )
        self.first, self.levels, one = steps.first, np.c_[x, y], np.ones((len(x), 1))
        past = np.c_[
            one, u, lagged(u, self.first)[:, : u.shape[1]], lagged(self.levels, self.first)
        ]
        self.causes = np.c_[lagged(x, self.first)[:, : x.shape[1]], u]
        """What may decide a switch. It is always of all the steps."""
        moves = has_x & lagged(has_x[:, None], self.first).all(1) & (ages(self.first) >= 2)
        if x.shape[1]:
            jolts = _jolts(past[:, : -self.levels.shape[1]], x, moves)[:, None]
            moves &= ~np.c_[jolts, lagged(jolts, self.first)].any(1)
        reads = moves & has_y & lagged(has_y[:, None], self.first).all(1)
        roundings = [projection.rounding for projection in self.projections[:2]]
        self.regressions = [
            Regression(past, x, moves, roundings[0]),
            Regression(np.c_[past, x, _curve(x, y, rng)], y, reads, roundings[1]),
            Regression(one, self.levels, has_x & has_y, np.concatenate(roundings)),
        ]

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: np.ndarray) -> "Data":
        """Keep the steps that a mask marks, under the same priors. A gap starts a new series."""
        some = copy(self)
        some.first, some.levels = (self.first | ~np.roll(chosen, 1))[chosen], self.levels[chosen]
        some.first[:1] = True
        some.regressions = [copy(regression) for regression in self.regressions]
        for own in some.regressions:
            own.features, own.usable = own.features[chosen], own.usable[chosen]
        return some

    def curved(self, rng: np.random.Generator) -> "Data":
        """Let the states' moves be any smooth function of the last state."""
        x = self.levels[:, : self.projections[0].matrix.shape[1]]
        bends = _random_features(lagged(x, self.first)[:, : x.shape[1]], rng)
        return self._moved_by(lambda past: np.c_[past, bends])

    def with_long_memory(self) -> "Data":
        """Let the states' moves depend on averages of the past too, as a noisy state's do."""
        totals, at = self.levels.cumsum(0) - self.levels, np.arange(len(self))
        spans = (np.minimum(ages(self.first), span) for span in LIMITS.memories)
        means = [(totals - totals[at - span]) / span.clip(1)[:, None] for span in spans]
        return self._moved_by(lambda past: np.hstack([past, *means]))

    def of_first_order(self) -> "Data":
        """Let the states' moves depend on only one step before. EM starts with these.

        Given two steps, any regime can carry on the last move, and so explain a steady rise as
        well as a steady fall. EM would then never part the two.
        """
        return self._moved_by(lambda past: past[:, : past.shape[1] - self.levels.shape[1]])

    def _moved_by(self, change: Callable[[np.ndarray], np.ndarray]) -> "Data":
        other = copy(self)
        other.regressions = [self.regressions[0].with_inputs(change), *self.regressions[1:]]
        return other

    def parameters(self, powers: Powers) -> float:
        """Count those of one regime, each by its density's power."""
        sizes = ((len(r.pooled), r.first) for r in self.regressions)
        return np.dot(powers, [(whole * (whole + 1) - own * (own + 1)) / 2 for whole, own in sizes])

    def weigh(self, mixture: Mixture, powers: Powers) -> tuple[np.ndarray, list]:
        """Give each step's log density in each regime, and each regression's weights for EM."""
        logs, weights = np.zeros((len(self), mixture.size)), []
        for regression, moments, power in zip(
            self.regressions, mixture.moments, powers, strict=True
        ):
            own, weight = (
                regression.density(moments).weigh(regression.features) if power else (0, 1)
            )
            logs += own * (power * regression.usable[:, None])
            weights.append(weight)
        return logs, weights

    def log_likelihood(self, mixture: Mixture, powers: Powers) -> float:
        logs = self.weigh(mixture, powers)[0]
        chain = forward(densities_of(logs), *chain_of(mixture.switches), self.first)
        return chain[1] + logs.max(1).sum()

    def start(self, shares: np.ndarray) -> Mixture:
        """Make a mixture from each step's share in each regime."""
        switches = shares[:-1].T @ (shares[1:] * ~self.first[1:, None])
        return Mixture([regression.moments(shares) for regression in self.regressions], switches)

    def improve(
        self, mixture: Mixture, powers: Powers, iterations: int, allowed: np.ndarray | None = None
    ) -> tuple[Mixture, np.ndarray]:
        """Run EM, and also give each step's share in each regime.

        `allowed` is `[step, regime]`, and is false where a label rules a regime out.
        """
        for _ in range(iterations):
            logs, weights = self.weigh(mixture, powers)
            logs = logs if allowed is None else np.where(allowed, logs, -np.inf)
            found = forward_backward(densities_of(logs), *chain_of(mixture.switches), self.first)
            pairs = zip(self.regressions, weights, strict=True)
            moments = [regression.moments(found.shares, weight) for regression, weight in pairs]
            mixture = Mixture(moments, found.counts, found.log_likelihood + logs.max(1).sum())
        return mixture, found.shares

    def clusters(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Give first shares, by k-means on local levels, innovations and sizes of innovations."""
        whole = self.start(np.ones((len(self), 1))).moments
        innovations = np.hstack([
            r.density(moments).residuals(r.features)[:, 0] * r.usable[:, None]
            for r, moments in zip(self.regressions[:2], whole, strict=False)
        ])  # fmt: skip
        features = np.c_[self.levels, np.arcsinh(innovations), np.log(np.abs(innovations) + 0.1)]
        features = uniform_filter1d(features, LIMITS.start_window, axis=0)
        # The column of noise lets k-means work even where nothing else varies.
        features = np.c_[features / (features.std(0) + 1e-9), 1e-6 * rng.normal(size=len(self))]
        with warnings.catch_warnings(action="ignore"):  # an empty cluster is merged away later
            centres = kmeans2(rng.choice(features, 3000), count, minit="points", seed=rng)[0]
        return np.eye(count)[vq(features, centres)[0]]

    def descend(self, powers: Powers, most: int, rng: np.random.Generator) -> Iterator[Mixture]:
        """Fit `most` regimes, and then one fewer each time.

        EM from the right number often sticks, with two regimes in one. From more it seldom does.
        """
        simple, half = self.of_first_order(), LIMITS.first_iterations // 2
        shares = simple.improve(simple.start(simple.clusters(most, rng)), powers, half)[1]
        return self.merging(self.improve(self.start(shares), powers, half)[0], powers)

    def merging(self, mixture: Mixture, powers: Powers) -> Iterator[Mixture]:
        """Give the mixture, and then one with a regime fewer each time."""
        yield mixture
        while mixture.size > 1:
            mixture = self.improve(self._merged(mixture, powers), powers, LIMITS.iterations)[0]
            yield mixture

    def _merged(self, mixture: Mixture, powers: Powers) -> Mixture:
        """Join the two regimes whose union loses the least likelihood."""
        identity, (left, right) = np.eye(mixture.size), np.triu_indices(mixture.size, 1)
        pairs = identity[left] + identity[right]
        merges = [
            np.delete(identity + np.outer(identity[a], identity[b]), b, 0)
            for a, b in zip(left, right, strict=True)
        ]
        losses = np.array([_switching_cost(m @ mixture.switches @ m.T) for m in merges])
        for regression, moments, power in zip(
            self.regressions, mixture.moments, powers, strict=True
        ):
            losses += power * (
                regression.cost(moments.merged(pairs)) - pairs @ regression.cost(moments)
            )
        if (fleeting := ~lasting(mixture.switches)).any():
            losses[pairs @ fleeting == 0] = np.inf
        best = merges[losses.argmin()]
        return Mixture([m.merged(best) for m in mixture.moments], best @ mixture.switches @ best.T)


def lasting(switches: np.ndarray) -> np.ndarray:
    """Whether each regime is common and long enough for a person to call it one."""
    steps = switches.sum(1)
    stays = steps >= LIMITS.least_stay * (steps - switches.diagonal())
    return stays & (steps >= LIMITS.least_share * steps.sum())


def _jolts(past: np.ndarray, x: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Mark the moves that are wild both for the whole data and among their neighbours.

    Student noise allows for a wild target, but not for the wild inputs of the two steps after it.
    """
    regression, everywhere = Regression(past, x, usable, np.zeros(x.shape[1])), np.ones((len(x), 1))
    density = regression.density(regression.robust_moments(everywhere)[0])
    sizes = np.square(density.residuals(regression.features)).mean((1, 2)) * usable
    return sizes > LIMITS.jolt * median_filter(sizes, LIMITS.start_window).clip(1)


def _switching_cost(switches: np.ndarray) -> float:
    totals = switches.sum(1)
    return xlogy(totals, totals).sum() - xlogy(switches, switches).sum()


def _random_features(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    slopes = rng.normal(0, 0.7 / max(x.shape[1], 1) ** 0.5, (x.shape[1], LIMITS.curve_units))
    return np.tanh(x @ slopes + rng.normal(size=LIMITS.curve_units))


def _curve(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Fit the readings as one smooth function of the states, by ridge on random features."""
    features = np.c_[np.ones(len(x)), x, _random_features(x, rng)]
    gram = features.T @ features + 1e-3 * np.eye(features.shape[1])
    return features @ np.linalg.solve(gram, features.T @ y)
