"""Scores of estimated regimes, whose order and number need not be those of the true ones."""

import numpy as np
import torch
from torch import Tensor


def regime_scores(probabilities: Tensor, regimes: Tensor) -> dict[str, float]:
    """Score `[step, regime]` probabilities against each step's true regime.

    Accuracy and Brier's score match labels one to one. A label left over is always wrong.
    """
    from scipy.optimize import linear_sum_assignment

    labels, truth = regimes.unique(return_inverse=True)
    size = max(len(labels), probabilities.shape[1])
    probabilities = torch.nn.functional.pad(probabilities, (0, size - probabilities.shape[1]))
    guess = probabilities.argmax(1)
    hits = torch.bincount(truth * size + guess, minlength=size * size).view(size, size)
    overlap = probabilities.new_zeros(size, size).index_add_(0, truth, probabilities)
    # The overlap adds less than one hit in all, so it only settles ties.
    gain = hits + overlap / (2 * len(truth))
    partner = torch.as_tensor(linear_sum_assignment(gain.numpy(), maximize=True)[1])[truth]
    on_truth = probabilities.gather(1, partner[:, None])[:, 0]
    return {
        "regime_ami": adjusted_mutual_information(hits.numpy()),
        "regime_accuracy": (guess == partner).double().mean().item(),
        "regime_commonest": hits.sum(1).max().item() / len(truth),
        "regime_brier": (probabilities.square().sum(1) - 2 * on_truth + 1).mean().item(),
    }


def adjusted_mutual_information(counts: np.ndarray) -> float:
    """Score a table of counts, `[true regime, guess]`: 1 if the two agree, and 0 for chance.

    It is (I - E) / (H - E). I is the mutual information, H the mean of the two entropies, and E
    the mean of I over all shuffles of the guesses (Vinh, Epps and Bailey, JMLR 11, 2010).
    """
    from scipy.special import gammaln
    from scipy.stats import entropy

    truths, guesses = (sizes[sizes > 0] for sizes in (counts.sum(1), counts.sum(0)))
    steps, entropies = truths.sum(), entropy(truths) + entropy(guesses)
    if min(len(truths), len(guesses)) == 1 or len(truths) == len(guesses) == steps:
        return 0.0  # No shuffle changes the table, so nothing can beat chance.

    def log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    expected = 0.0
    for true in truths:
        for guessed in guesses:
            # In a shuffle, the steps that two labels share follow the hypergeometric law.
            shared = np.arange(max(1, true + guessed - steps), min(true, guessed) + 1)
            ways = log_choose(true, shared) + log_choose(steps - true, guessed - shared)
            chance = np.exp(ways - log_choose(steps, guessed))
            expected += chance @ (shared / steps * np.log(steps * shared / (true * guessed)))
    information = entropies - entropy(counts.ravel())
    return float((information - expected) / (entropies / 2 - expected))
