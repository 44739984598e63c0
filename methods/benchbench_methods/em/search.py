"""The search for regimes: grow from one by splitting, then split all and merge back, in rounds."""

from typing import NamedTuple

import torch
from torch import Tensor

from benchbench_methods.em.features import Points
from benchbench_methods.em.mixture import Mixture, Posterior, improve, log_likelihood, pair_counts
from benchbench_methods.em.moves import BY_LEVEL, BY_NOISE, BY_PLACE, BY_SLOPE, merge, split

AFTER_SPLIT, AFTER_MERGE = 10, 4
"""EM iterations."""
ROUND_KINDS = (BY_SLOPE, BY_PLACE, BY_LEVEL, BY_PLACE, BY_NOISE)
# In nats over the validation data. A regime more must be worth this much.
REGIME_PRICE = 8.0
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
        shares = parent.posterior.shares
        halves = split(self.train, parent.mixture, shares, [kind] * len(shares), self.generator)
        return self._settle(halves, iterations, straight)

    def _merge(self, parent: Candidate) -> Candidate:
        shares = merge(self.train, parent.posterior.shares, self.regimes, MERGE_LOSS)
        return self._settle(shares, AFTER_MERGE)

    def _grow(self, straight: bool) -> Candidate:
        """Straight regimes cannot bend to take in parts of others. Bent ones fit curves early."""
        grown = self._settle(self.train.real.view(1, -1), 1, straight)
        while len(grown.posterior.shares) < self.regimes:
            grown = self._split(grown, BY_LEVEL, AFTER_SPLIT, straight)
        return self._merge(grown)

    def run(self, rounds: int) -> Mixture:
        """Return the mixture with the best validation likelihood."""
        best = max(self._grow(True), self._grow(False), key=lambda candidate: candidate.score)
        for index in range(rounds):
            kind = ROUND_KINDS[index % len(ROUND_KINDS)]
            # Halves cut by place would grow back into twins, so they are merged at once.
            iterations = 1 if kind == BY_PLACE else AFTER_SPLIT
            trial = self._merge(self._split(best, kind, iterations, False))
            rival = self._settle(best.posterior.shares, AFTER_MERGE)
            best = max(trial, rival, key=lambda candidate: candidate.score)
            if DEBUG:
                print(
                    kind,
                    len(trial.posterior.shares),
                    round(trial.score),
                    round(rival.score),
                    len(best.posterior.shares),
                )
        return best.mixture


import os

DEBUG = os.environ.get("EMDEBUG")
