"""The method `boosting`, with LightGBM (Ke et al., 2017)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import lightgbm
import numpy as np
import torch
from torch import Tensor

from benchbench import Context, Series
from benchbench_methods.boosting.features import Features, features
from benchbench_methods.common.filter import Array, Filter, State, Summary
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.saving import from_arrays
from benchbench_methods.common.scaling import Scaling

MOST_STEPS = 200_000
"""Of the training and validation data each, since all their features are in memory at once."""
ROWS_AT_ONCE = 20_000
PATIENCE = 30
"""Boosting stops after so many trees that did not lower the validation error."""
PENALTIES = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)
"""For the ridge regression, as shares of each observation's variance. Validation chooses one."""


class Forests(NamedTuple):
    weights: Tensor
    """`[level + 1, state]`: the linear map that the trees correct. The last row is its offset."""
    trees: list[str]
    """Each state's trees in LightGBM's text format. The text is empty if it has none."""
    variance: Tensor
    """Of each state's error on validation data."""


def _padded(levels: np.ndarray) -> np.ndarray:
    return np.concatenate([np.nan_to_num(levels), np.ones_like(levels[..., :1])], -1)


class ForestFilter(Filter):
    def __init__(self, model: Forests) -> None:
        self.weights, self.variance = model.weights.numpy(), model.variance.numpy()
        self.boosters = {
            state: lightgbm.Booster(model_str=text)
            for state, text in enumerate(model.trees)
            if text
        }

    def start(self, series: int) -> State:
        return {}

    def step(self, state: State, rows: Array) -> tuple[State, Summary]:
        steps = max(ROWS_AT_ONCE // len(rows), 1)
        parts = np.split(rows, range(steps, rows.shape[1], steps), 1)
        means = np.concatenate([self._means(features(part, state)) for part in parts], 1)
        return state, Summary(means, np.ones_like(means) * self.variance)

    def _means(self, given: Features) -> np.ndarray:
        means, table = _padded(given.levels) @ self.weights, np.concatenate(given.joined())
        for state, booster in self.boosters.items():
            corrections: Any = booster.predict(table, num_threads=torch.get_num_threads())
            means[..., state] += corrections.reshape(means.shape[:2])
        return means


class Table(NamedTuple):
    """One row for each real step of some series."""

    levels: np.ndarray
    features: np.ndarray
    states: np.ndarray

    @staticmethod
    def of(series: Series) -> "Table":
        if series.mask.sum() > MOST_STEPS:
            series = series.thinned(MOST_STEPS)
        given, real = features(series.observations.numpy(), {}), series.mask.numpy()
        return Table(_padded(given.levels)[real], given.joined()[real], series.states.numpy()[real])

    def where_known(self, state: int) -> "Table":
        known = ~np.isnan(self.states[:, state])
        return Table(self.levels[known], self.features[known], self.states[known, state])

    def misses(self, weights: np.ndarray) -> np.ndarray:
        return self.states - self.levels @ weights


@dataclass
class Boosting(FilterMethod[Forests]):
    """LightGBM on causal lags, differences and moving statistics at several scales."""

    trees: int = 1000
    """The most for each state. Validation error says when to stop."""
    leaves: int = 16
    learning_rate: float = 0.08
    leaf_size: int = 20
    """The fewest training steps in a leaf."""
    feature_share: float = 0.3
    """The share of the features that each tree may use."""
    random_splits: bool = False
    """Whether each feature offers one random threshold, as in extremely randomised trees."""
    linear_start: bool = True
    """Whether the trees correct a ridge regression. Alone, they cannot extrapolate."""

    grid = {"leaves": [4, 16, 64], "random_splits": [False, True], "linear_start": [False, True]}
    quick = {"trees": 30}
    accepts_missing_states = cpu_only = True
    backends = ("lightgbm",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.leaves < 2:
            raise ValueError(f"leaves must be at least 2, not {self.leaves!r}.")
        if self.feature_share > 1:
            raise ValueError(f"feature_share must be at most 1, not {self.feature_share!r}.")

    def learn_model(
        self, train: Series, validation: Series, scaling: Scaling, context: Context
    ) -> Forests:
        tables, size = (Table.of(train), Table.of(validation)), train.states.shape[-1]
        weights, trees, variance = np.zeros((tables[0].levels.shape[1], size)), [], np.ones(size)
        for state in range(size):
            fitted, checked = (table.where_known(state) for table in tables)
            if not len(checked.states):  # The training error then stands in, and stops nothing.
                checked = fitted
            text = ""
            if len(fitted.states):
                weights[:, state] = self._start(fitted, checked)
                text, variance[state] = self._boost(fitted, checked, weights[:, state], context)
            trees.append(text)
            context.report(state + 1, size, validation_loss=variance[state])
        return Forests(torch.from_numpy(weights), trees, torch.from_numpy(variance))

    def _start(self, fitted: Table, checked: Table) -> np.ndarray:
        """Fit the ridge regression, or else only its offset."""
        levels, slopes = fitted.levels, fitted.levels.shape[1] - 1
        if not self.linear_start:
            return np.append(np.zeros(slopes), fitted.states.mean())
        gram, moments = levels.T @ levels / len(levels), levels.T @ fitted.states / len(levels)
        fits = (np.linalg.solve(gram + np.diag([p] * slopes + [0]), moments) for p in PENALTIES)
        return min(fits, key=lambda weights: np.square(checked.misses(weights)).mean())

    def _boost(
        self, fitted: Table, checked: Table, weights: np.ndarray, context: Context
    ) -> tuple[str, float]:
        """Return the trees for what `weights` leave of one state, and their validation error."""
        settings = {
            "objective": "l2",
            "num_leaves": self.leaves,
            "learning_rate": self.learning_rate,
            "min_data_in_leaf": self.leaf_size,
            "feature_fraction": self.feature_share,
            "extra_trees": self.random_splits,
            "early_stopping_round": PATIENCE,
            "seed": context.seed % 2**31,
            "num_threads": torch.get_num_threads(),
            "deterministic": True,
            "force_col_wise": True,
            "verbosity": -1,
        }
        train, validation = (
            lightgbm.Dataset(table.features, table.misses(weights)) for table in (fitted, checked)
        )
        booster = lightgbm.train(settings, train, self.trees, [validation])
        return booster.model_to_string(), booster.best_score["valid_0"]["l2"]

    def load_model(self, arrays: Any, context: Context) -> Forests:
        return from_arrays(Forests, arrays, context.device)

    def make_filter(self, context: Context) -> Filter:
        return ForestFilter(self.parameters.model)
