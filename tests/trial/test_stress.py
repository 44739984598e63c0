"""Stress scores of filters whose answers can be worked out by hand."""

import pytest
import torch

from benchbench import Context, Estimate, Layout, Method, Series
from benchbench.trial.stress import stress_scores

STEPS = 40


class Echo(Method):
    def filter(self, observations, context):
        self.seen = [*getattr(self, "seen", []), observations]
        return Estimate(observations[..., :1])


class Counter(Method):
    """Its error is 1 over the number of readings so far."""

    accepts_gaps = True

    def filter(self, observations, context):
        return Estimate(1 / (~observations.isnan()).cumsum(1))


def score(method, series, layout=Layout()):  # noqa: B008
    context = Context(layout=layout)
    means = method.filter(series.observations, context).mean
    return stress_scores(method, series, means, context, seed=1)


def test_outliers_move_two_percent_of_the_measured_values_by_ten_deviations():
    y, method = torch.randn(300, STEPS, 2, generator=torch.Generator().manual_seed(1)), Echo()
    found = score(method, Series(y, torch.zeros(300, STEPS, 1)), Layout(controls=1))
    # 80 outliers are expected among 4000 values, give or take 9.
    assert found["stress_outliers"] == pytest.approx(1 + 0.02 * 100, abs=4 * 9 * 100 / 4000)
    assert found["stress_late_start"] == found["stress_gap"] == 1
    assert all(torch.equal(seen[..., 1], y[::3, :, 1]) for seen in method.seen[2:])


def test_a_late_start_and_a_gap_follow_each_series_own_length():
    lengths = torch.tensor([STEPS, 20])
    series = Series(torch.zeros(2, STEPS, 1), torch.zeros(2, STEPS, 1), lengths)
    series.observations[~series.mask] = torch.nan

    def error(scored_from, lost):
        return sum(
            (t + 1 - lost * n) ** -2 for n in (STEPS, 20) for t in range(int(scored_from * n), n)
        )

    found = score(Counter(), series)
    assert found["stress_late_start"] == pytest.approx(error(0.75, 0.5) / error(0.75, 0))
    assert found["stress_gap"] == pytest.approx(error(0.5, 0.1) / error(0.5, 0))


def test_a_method_that_fails_under_one_disturbance_keeps_the_other_scores(capsys):
    class Fixed(Method):
        def filter(self, observations, context):
            return Estimate(torch.ones(4, STEPS, 1))

    found = score(Fixed(), Series(torch.zeros(4, STEPS, 1), torch.zeros(4, STEPS, 1)))
    assert set(found) == {"stress_outliers", "stress_gap"}
    assert "No stress_late_start" in capsys.readouterr().err


def test_a_band_that_widens_in_trouble_keeps_its_coverage_and_a_fixed_one_loses_it():
    class Sure(Counter):
        """After the gap of four steps it is off by 1, and after a late start only at first."""

        def filter(self, observations, context):
            wrong = observations.isnan().cumsum(1).float() / 4
            wrong[:, :15] = 1
            return Estimate(wrong + 0.01, self.variance(wrong))

        def variance(self, wrong):
            return torch.full_like(wrong, 0.01)

    class Honest(Sure):
        def variance(self, wrong):
            return wrong + 0.01

    series = Series(torch.zeros(3, STEPS, 1), torch.zeros(3, STEPS, 1))
    names = [f"stress_{name}_coverage" for name in ("late_start", "outliers", "gap")]
    sure, honest = score(Sure(), series), score(Honest(), series)
    assert [sure[name] for name in names] == [5 / 10, 25 / 40, 0]
    assert [honest[name] for name in names] == [1, 1, 1]
    assert sure["stress_gap"] == honest["stress_gap"] > 1
