"""Ties as groups: two methods share a letter exactly when no test tells them apart."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from string import ascii_lowercase
from typing import Any, TypeVar

from benchbench.report.statistics import ALPHA

Item = TypeVar("Item")

LEGEND = "Methods that share a letter under Group cannot be told apart."


def letters(order: Sequence[Item], different: Iterable[tuple[Item, Item]]) -> dict[Item, str]:
    """Give each item its letters. `order` is the table's, so that the best group is `a`."""
    apart = {frozenset(pair) for pair in different}
    groups: list[list[Item]] = []
    covered: set[frozenset[Item]] = set()
    for place, first in enumerate(order):
        # Each tie that has no letter yet starts a group. So does an item that has no ties.
        for second in [*order[place + 1 :], first]:
            if frozenset((first, second)) in apart or frozenset((first, second)) in covered:
                continue
            group = list(dict.fromkeys((first, second)))
            for other in order:
                if other not in group and all({other, each} not in apart for each in group):
                    group.append(other)
            groups.append(group)
            covered |= {*map(frozenset, combinations(group, 2)), *(frozenset([x]) for x in group)}
    groups.sort(key=lambda group: sorted(map(order.index, group)))
    return {
        item: " ".join(_letter(number) for number, group in enumerate(groups) if item in group)
        for item in order
    }


def among(order: Sequence[str], leads: Iterable[Any]) -> dict[str, str]:
    """Give the methods their letters by the tests of their pairs, unless none could be tested."""
    own = [lead for lead in leads if {lead.method_a, lead.method_b} <= {*order}]
    if all(math.isnan(lead.p_value) for lead in own):
        return {}
    return letters(order, (lead[:2] for lead in own if lead.p_holm < ALPHA))


def _letter(number: int) -> str:
    rounds, place = divmod(number, len(ascii_lowercase))
    return ascii_lowercase[place] + (str(rounds + 1) if rounds else "")
