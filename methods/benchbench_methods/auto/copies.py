"""Finds measured columns that only repeat another. A filter would count their evidence twice."""

from typing import NamedTuple

import numpy as np
import torch

from benchbench import Layout, Series
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.common.filter import Summary

MOST_STEPS = 5000


class Copies(NamedTuple):
    kept: list[int]
    spares: tuple[tuple[int, int, float, float], ...] = ()
    """A copy, its original, and the gain and offset with which it stands in for that."""

    @staticmethod
    def find(train: Series, layout: Layout) -> "Copies":
        measured = layout.split(train.thinned(MOST_STEPS).observations)[0]
        levels, moves = measured.flatten(0, 1), measured.diff(dim=1).flatten(0, 1)
        if len(moves):
            large = moves.abs().where(moves != 0, torch.nan).nanquantile(0.9, 0)
            moves = moves.where(moves.abs() <= LIMITS.copy_wild_step * large, torch.nan)
        seen, moves = (~moves.isnan()).double(), moves.nan_to_num()
        products, squares, moved = moves.T @ moves, moves.square().T @ seen, (moves != 0).double()
        alike = products.square() > (1 - LIMITS.copy_unexplained_share) * squares * squares.T
        spares: dict[int, tuple[int, int, float, float]] = {}
        for original, copy in (
            (alike & (moved.T @ moved >= LIMITS.copy_fewest_steps)).triu(1).nonzero().tolist()
        ):
            if original not in spares and copy not in spares:
                gain = float(products[original, copy] / squares[copy, original])
                offset = float((levels[:, original] - gain * levels[:, copy]).nanmedian())
                spares[copy] = copy, original, gain, offset
        kept = [column for column in range(train.observations.shape[-1]) if column not in spares]
        return Copies(kept, tuple(spares.values()))

    def merge(self, rows: np.ndarray) -> np.ndarray:
        """Leave the copies out, but let each fill the gaps of its original."""
        if rows.shape[-1] == len(self.kept):
            return rows
        merged = rows.take(self.kept, -1)
        for copy, original, gain, offset in self.spares:
            own = merged[..., self.kept.index(original)]
            np.copyto(own, gain * rows[..., copy] + offset, where=np.isnan(own))
        return merged

    def restore(self, summary: Summary) -> Summary:
        """Say which of all the readings the likelihood counts."""
        if summary.used is None or self.kept[-1] < len(self.kept):
            return summary
        places = self.kept[: summary.used.shape[-1]]
        used = np.zeros_like(summary.used, shape=(*summary.used.shape[:-1], places[-1] + 1))
        used[..., places] = summary.used
        return summary._replace(used=used)
