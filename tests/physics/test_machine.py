"""The driver of traced stages, against the same work in plain Python."""

import numpy as np

from benchbench.tracing import symbols as s
from benchbench.tracing.machine import ALL_SLOTS, ONCE, Machine, Route, Stage


def test_guards_turns_and_repeats_hold_for_each_series_of_a_batch():
    """Share a row's first value among some slots, halve each until it is under 1, and add up."""
    shared = {"row": (2,), "number": (), "total": (), "positive": ()}
    machine = Machine(shared, {"live": (), "value": (), "large": ()}, slots=5)

    def begin(shared, _):
        shared.number = shared.total = 0.0
        shared.positive = s.less(0.0, shared.row[0])

    def fill(shared, slot):
        shared.number = shared.number + 1.0
        slot.live, slot.value = s.less(shared.number, shared.row[1]), shared.row[0] * shared.number
        slot.large = s.less(1.0, slot.value)

    def halve(_, slot):
        slot.value = 0.5 * slot.value
        slot.large = s.less(1.0, slot.value)

    def add(shared, slot):
        shared.total = 2.0 * shared.total + slot.value

    stages = [
        Stage(begin, ONCE),
        Stage(fill, ALL_SLOTS),
        Stage(halve, where="large", repeats=1),
        Stage(add, when="positive"),
    ]
    route = Route(machine, stages, machine.places("row"), machine.places("total")[None])
    rows = np.random.default_rng(1).uniform([-5, 0], [40, 7], (70, 4, 2))

    def expected(value, limit):
        total = 0.0
        for own in (value * number for number in range(1, 6) if number < limit and value > 0):
            while own > 1:
                own /= 2
            total = 2 * total + own
        return total

    found = route(np.zeros((70, machine.size)), rows)[..., 0]
    np.testing.assert_allclose(found, np.vectorize(expected)(rows[..., 0], rows[..., 1]))
    np.testing.assert_array_equal(route(np.zeros((1, machine.size)), rows[9:10])[0, :, 0], found[9])
