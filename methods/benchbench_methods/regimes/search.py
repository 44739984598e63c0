"""Choosing how many regimes there are, and of which kind, on held-out groups.

A system that really switches between a few linear dynamics shows it: the held-out likelihood rises
to their number and then stays flat. A recording seldom does, and its regimes are then sought by
behaviour, where levels count too. Levels alone would cut any smooth signal into bands, so the
dynamics must still gain from those regimes. They must also gain more than from one regime that is
curved or has a long memory, or they only stand in for that.
"""

from typing import NamedTuple

import numpy as np

from benchbench_methods.regimes.limits import LIMITS
from benchbench_methods.regimes.mixture import Data, Mixture, Powers, lasting
from benchbench_methods.regimes.switching import with_causes

Splits = list[tuple[Data, Data]]
MOVES = (1.0, 0.0, 0.0)
"""The powers under which only the states' moves count."""


class Search(NamedTuple):
    """The lists go by the number of regimes, from 1."""

    powers: Powers
    mixtures: list[tuple[Mixture, ...]]
    """One from each split."""
    scores: np.ndarray
    """The held-out log-likelihood a step."""
    fits: np.ndarray
    """That of the training steps, less one for each parameter, as in Akaike's criterion."""

    def best_count(self, scores: np.ndarray) -> int:
        lasts = [any(lasting(m.switches).all() for m in own) for own in self.mixtures]
        net = scores - _price(scores) * np.arange(len(lasts))
        return 1 + int(np.where(lasts, net, -np.inf).argmax())

    def is_clear(self, count: int) -> bool:
        """Whether the likelihood rises to this number, and is flat from there on."""
        at, scores = count - 1, self.scores
        # Both must be flat, since a few held-out groups may just not suit the further regimes.
        further = max(own[at:].max() - own[at] for own in (scores, self.fits))
        chance = LIMITS.least_gain_share * (scores[at] - scores[0])
        return at > 0 and max(further, chance) < LIMITS.plateau * (scores[at] - scores[at - 1])


def _price(scores: np.ndarray) -> float:
    """What a regime must add."""
    return max(LIMITS.least_gain, LIMITS.least_gain_share * (scores.max() - scores[0]))


class Found(NamedTuple):
    shares: np.ndarray
    """`[step, regime]`: each regime's probability, given the whole series and its true states."""
    switches: np.ndarray
    is_clear: bool = False
    """Whether the held-out likelihood stopped rising at that number. One regime is clear only if
    a curve explains what several gain. Otherwise slower ones may still be hidden."""


def find(
    data: Data, folds: np.ndarray, count: int, effort: float, rng: np.random.Generator
) -> Found:
    """Find `count` regimes, or with 0, as many as the held-out folds support."""
    steps = int(LIMITS.searched_steps * np.clip(effort, 0.2, 4))
    most = max(min(LIMITS.most_regimes, len(data) // LIMITS.steps_a_regime), count + 2)
    splits = _splits(data, folds, steps)
    best = _search(splits, LIMITS.by_dynamics, most, rng)
    # Where the one curve misses a sensor, the readings add a small regime that the moves do not.
    chosen = best.best_count(np.array([_score(splits, own, MOVES) for own in best.mixtures]))
    chosen = chosen if best.is_clear(chosen) else best.best_count(best.scores)
    alone, fit = best.scores[[0, chosen - 1]]
    if not count:
        one = Found(np.ones((len(data), 1)), best.mixtures[0][0].switches)
        if chosen == 1 or _score_alone(_splits(data.with_long_memory(), folds, steps)) > fit:
            return one
        if _score_alone(_splits(data.curved(rng), folds, steps)) > fit - _price(best.scores):
            return one._replace(is_clear=True)
    if not (is_clear := bool(best.is_clear(chosen)) and chosen >= count):
        other = _search(splits, LIMITS.by_behaviour, most, rng)
        own = count or other.best_count(other.scores)
        gain = _score(splits, other.mixtures[own - 1], LIMITS.by_dynamics) - alone
        if gain > LIMITS.least_behaviour_share * (fit - alone):
            best, chosen = other, own
    count = count or chosen
    starts = list(best.mixtures[count - 1])
    if len(splits) > 1:  # On so little data, each split may lack a regime.
        starts.append(next(m for m in data.descend(best.powers, most, rng) if m.size == count))
    fits = [data.improve(start, best.powers, LIMITS.iterations) for start in starts]
    mixture = max((mixture for mixture, _ in fits), key=lambda each: each.log_likelihood)
    logs = data.weigh(mixture, best.powers)[0]
    shares, switches, _ = with_causes(logs, data.causes, data.first, mixture.switches)
    order = np.argsort(-shares.sum(0))
    return Found(shares[:, order], switches[np.ix_(order, order)], is_clear and count == chosen)


def needed(data: Data, folds: np.ndarray, shares: np.ndarray) -> int:
    """Count how many of another model's regimes earn their price here, whether or not they last."""
    chosen, powers = _thinned(folds != folds[0], LIMITS.searched_steps), LIMITS.by_dynamics
    train, held_out = data[chosen], data[folds == folds[0]]
    start = train.improve(train.start(shares[chosen]), powers, LIMITS.iterations)[0]
    path = list(train.merging(start, powers))[::-1]
    scores = np.array([held_out.log_likelihood(own, powers) for own in path]) / len(held_out)
    return 1 + int((scores - _price(scores) * np.arange(len(scores))).argmax())


def _splits(data: Data, folds: np.ndarray, steps: int) -> Splits:
    count = min(max(steps // (2 * len(data)), 1), 3)
    return [
        (data[_thinned(folds != fold, steps)], data[folds == fold])
        for fold in np.unique(folds)[:count]
    ]


def _thinned(marks: np.ndarray, most: int) -> np.ndarray:
    """Keep about `most` of the marked steps, in 50 stretches that are spread over them all."""
    stretch = max(marks.sum() // 50, 1)
    return marks & (marks.cumsum() % stretch <= stretch * most / marks.sum())


def _search(splits: Splits, powers: Powers, most: int, rng: np.random.Generator) -> Search:
    paths = (list(train.descend(powers, most, rng))[::-1] for train, _ in splits)
    mixtures = list(zip(*paths, strict=True))
    train, scores = splits[0][0], [_score(splits, own, powers) for own in mixtures]
    each = train.parameters(powers)
    fits = [(own[0].log_likelihood - each * own[0].size) / len(train) for own in mixtures]
    return Search(powers, mixtures, np.array(scores), np.array(fits))


def _score(splits: Splits, mixtures: tuple[Mixture, ...], powers: Powers) -> float:
    pairs = zip(splits, mixtures, strict=True)
    total = sum(held_out.log_likelihood(mixture, powers) for (_, held_out), mixture in pairs)
    return total / sum(len(held_out) for _, held_out in splits)


def _score_alone(splits: Splits) -> float:
    powers = LIMITS.by_dynamics
    fits = (train.improve(train.start(np.ones((len(train), 1))), powers, 3) for train, _ in splits)
    return _score(splits, tuple(mixture for mixture, _ in fits), powers)
