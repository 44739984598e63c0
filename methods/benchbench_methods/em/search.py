"""The search for regimes: grow from one by splitting, then split all and merge back, in rounds."""

from typing import NamedTuple

import torch
from torch import Tensor

from benchbench_methods.em.features import Points
from benchbench_methods.em.mixture import (
    Mixture,
    Posterior,
    expect,
    improve,
    log_likelihood,
    pair_counts,
)
from benchbench_methods.em.moves import BY_LEVEL, BY_NOISE, BY_PLACE, BY_SLOPE, drop, merge, split

AFTER_SPLIT, AFTER_MERGE = 10, 4
"""EM iterations."""
ROUND_KINDS = (BY_SLOPE, BY_PLACE, BY_LEVEL, BY_PLACE, BY_NOISE)
# In nats over the validation data. A regime more must be worth this much.
REGIME_PRICE = 12.0
DROP_TRIES = 3
# In nats over the training data. A merge that loses less is worth a try.
MERGE_LOSS = 20.0


class Candidate(NamedTuple):
    score: float
    mixture: Mixture
    posterior: Posterior


class Search:
    def __init__(
        self, train: Points, validation: Points, regimes: int, generator: torch.Generator
    ) -> None:
        self.train, self.validation = train, validation
        self.regimes, self.generator = regimes, generator

    def _settle(self, shares: Tensor, iterations: int, straight: bool = False) -> Candidate:
        start = Posterior(shares, pair_counts(self.train, shares))
        mixture, posterior = improve(self.train, start, iterations, straight)
        score = log_likelihood(self.validation, mixture) - REGIME_PRICE * len(shares)
        return Candidate(score, mixture, posterior)

    def _split(self, parent: Candidate, kind: int, iterations: int, straight: bool) -> Candidate:
        halves = split(self.train, parent.mixture, parent.posterior.shares, kind, self.generator)
        return self._settle(halves, iterations, straight)

    def _merge(self, parent: Candidate) -> Candidate:
        shares = merge(self.train, parent.posterior.shares, self.regimes, MERGE_LOSS)
        return self._settle(shares, AFTER_MERGE)

    def _prune(self, best: Candidate) -> Candidate:
        """Drop small regimes for as long as the validation data does not miss them."""
        for regime in best.posterior.shares.sum(1).argsort()[:-1][:DROP_TRIES].tolist():
            shares = expect(self.train, drop(best.mixture, regime)).shares
            trial = self._settle(shares, AFTER_MERGE)
            if trial.score > best.score:
                return self._prune(trial)
        return best

    def _grow(self, straight: bool) -> Candidate:
        """Straight regimes cannot bend to take in parts of others. Bent ones fit curves early."""
        grown = self._settle(self.train.real.view(1, -1), 1, straight)
        while len(grown.posterior.shares) < self.regimes:
            grown = self._split(grown, BY_LEVEL, AFTER_SPLIT, straight)
        return self._prune(self._merge(grown))

    def run(self, rounds: int) -> Mixture:
        """Return the mixture with the best validation likelihood."""
        best = max(self._grow(True), self._grow(False), key=lambda candidate: candidate.score)
        fruitless = 0
        for index in range(rounds):
            kind = ROUND_KINDS[index % len(ROUND_KINDS)]
            # Halves cut by place would grow back into twins, so they are merged at once.
            iterations = 1 if kind == BY_PLACE else AFTER_SPLIT
            trial = self._merge(self._split(best, kind, iterations, False))
            if len(trial.posterior.shares) > len(best.posterior.shares) or index == 0:
                trial = self._prune(trial)
            rival = self._settle(best.posterior.shares, AFTER_MERGE)
            fruitless = 0 if trial.score > rival.score + REGIME_PRICE / 2 else fruitless + 1
            best = max(trial, rival, key=lambda candidate: candidate.score)
            if fruitless == len(ROUND_KINDS):
                break
        return self._prune(best).mixture
