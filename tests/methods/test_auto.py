"""How `auto` chooses and blends, with members whose errors are known."""

from copy import copy
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from scipy import stats
from scipy.signal import lfilter

from benchbench import Coding, Context, DataWarning, Layout, Series, hold_last
from benchbench.decisions.mixture import Gaussian
from benchbench_methods.auto import forecasts
from benchbench_methods.auto.copies import Copies
from benchbench_methods.auto.decision import Alarm, committee, hand_over
from benchbench_methods.auto.direct import DirectSensor, Tracker
from benchbench_methods.auto.direct_fitting import find_direct_sensors, limited
from benchbench_methods.auto.filter import AutoFilter
from benchbench_methods.auto.limits import LIMITS
from benchbench_methods.auto.members import Candidate
from benchbench_methods.auto.method import Auto
from benchbench_methods.auto.selection import Selection, splits
from benchbench_methods.auto.watch import Novelty
from benchbench_methods.common import blending
from benchbench_methods.common.filter import Filter, Summary, Transformed
from benchbench_methods.common.method import FilterMethod
from benchbench_methods.common.scaling import Scaling
from benchbench_methods.gaussian.method import IMM
from tests.generated import learned

NOISES = (1.0, 1.2, 0.1, 30.0)


def sensed(count, seed, noises=NOISES):
    """A state, and sensors of it whose errors are independent."""
    generator = torch.Generator().manual_seed(seed)
    x = torch.randn(count, 50, 1, generator=generator, dtype=torch.float64)
    errors = torch.randn(count, 50, len(noises), generator=generator, dtype=torch.float64)
    return Series(x + torch.tensor(noises) * errors, x)


@dataclass(frozen=True)
class Reads(Filter):
    column: int
    factor: float

    def start(self, series):
        return {}

    def step(self, state, rows):
        mean = self.factor * rows[..., [self.column]]
        return state, Summary(mean, np.ones_like(mean))


@dataclass
class Sensor(FilterMethod):
    """Believes one sensor. It can be made to fail in one of its fits."""

    column: int = 0
    fault: str = ""
    fits: list = None

    may_be_zero = ("column",)

    def learn_model(self, train, validation, scaling, context):
        self.fits.append(len(train))
        if self.fault == f"fit {len(self.fits)}":
            raise ValueError("singular")

    def make_filter(self, context):
        return Reads(
            99 if self.fault == "filter" else self.column, np.nan if self.fault == "nan" else 1
        )


def sensor(column, fault="", **options):
    return Candidate(Sensor(column, fault, []), **options)


def select(candidates, budget=np.inf):
    train = sensed(60, 1)
    selection = Selection(candidates, Scaling.measure(train), Context(), budget)
    return selection.run(train, sensed(20, 2), 4), selection.members


def test_weights_are_those_of_least_squares_for_independent_errors():
    decision, members = select({"a": sensor(0), "b": sensor(1)})
    best = 1.2**2 / (1 + 1.2**2)
    assert decision.weights["a"].item() == pytest.approx(best, abs=0.05)  # one pick in twenty
    variance = sensed(60, 1).states.var().item()
    assert decision.errors["blend"] / variance == pytest.approx(best, rel=5 * (2 / 4000) ** 0.5)
    assert [len(own) for own in members.values()] == [4, 4]


def test_the_band_of_the_blend_covers_nine_in_ten_of_new_states():
    decision, _ = select({"a": sensor(0), "b": sensor(1)})
    new = sensed(100, 3)
    rows = new.observations.numpy()
    each = {name: Reads(n, 1).run(rows) for n, name in enumerate("ab")}
    mean, variance = blending.blend(each, decision.weights, decision.stretch)[:2]
    inside = np.abs(mean - new.states.numpy()) < stats.norm.ppf(0.95) * variance**0.5
    assert inside.mean() == pytest.approx(0.9, abs=5 * (0.09 / 4000 + 0.09 / 5000) ** 0.5)
    assert np.mean(decision.coverage) == pytest.approx(0.9, abs=0.02)


def test_a_hopeless_member_is_trained_once_unless_it_extrapolates():
    tried = {"a": sensor(0), "poor": sensor(3), "refuge": sensor(3, extrapolates=True)}
    decision, _ = select(tried)
    assert [len(each.method.fits) for each in tried.values()] == [4, 1, 4]
    assert (list(decision.weights), list(decision.fallback)) == (["a"], ["refuge"])
    assert decision.notes == {"poor": "dropped early"}


@pytest.mark.parametrize(
    ("column", "fits", "note"), [(2, [1, 1], None), (3, [4, 0], "a small one")]
)
def test_a_slow_member_is_trained_only_if_its_pilot_does_well_and_then_only_once(
    column, fits, note
):
    tried = {"a": sensor(0), "slow": sensor(column, pilot=Sensor(column, "", []))}
    decision, _ = select(tried)
    assert [len(each.method.fits) for each in tried.values()] == fits
    assert note in decision.notes["slow"] if note else decision.weights["slow"] > 0.9


def test_the_band_is_calibrated_for_a_state_that_only_the_slow_member_knows():
    class Pair(Sensor):
        def make_filter(self, context):
            def split(summary):
                return Summary(*(part[..., 0] for part in summary[:2]))

            return Transformed(Reads(0, 1), lambda y: y[..., self.column :: 2, None], split)

    def both(count, seed):
        one, other = sensed(count, seed, (0.1, 1.0)), sensed(count, seed + 10, (1.0, 0.1))
        parts = ((one.observations, other.observations), (one.states, other.states))
        return Series(*(torch.cat(pair, -1) for pair in parts))

    slow = Candidate(Pair(1, "", []), pilot=Pair(1, "", []))
    train, tried = both(60, 1), {"a": Candidate(Pair(0, "", [])), "slow": slow}
    decision = Selection(tried, Scaling.measure(train), Context(), np.inf).run(
        train, both(20, 2), 4
    )
    np.testing.assert_allclose(decision.weights["slow"], [0, 1], atol=0.03)
    np.testing.assert_allclose(decision.stretch, 0.1, rtol=0.2)


def test_a_spent_budget_leaves_the_first_member():
    decision, members = select({"a": sensor(0), "b": sensor(2)}, budget=1e-9)
    assert list(members) == ["a"] and decision.notes == {"b": "not tried: the time ran out"}


def test_every_training_group_is_held_out_once_and_never_beside_itself():
    train = replace(sensed(12, 1), groups=torch.arange(12) // 2)
    pairs = list(splits(train, sensed(4, 2), 4))
    assert sorted(torch.cat([held.groups for _, held in pairs]).unique().tolist()) == [*range(10)]
    assert sum(len(held) for _, held in pairs) == 16
    assert all(not torch.isin(held.groups, others.groups).any() for others, held in pairs)


@pytest.mark.parametrize("fault", ["fit 1", "fit 3", "filter", "nan"])
@pytest.mark.parametrize("options", [{}, {"extrapolates": True}])
def test_a_member_that_fails_is_dropped_with_a_warning(fault, options):
    with pytest.warns(DataWarning, match="goes on without best, which failed"):
        decision, members = select({"best": sensor(2, fault, **options), "a": sensor(0)})
    assert list(members) == list(decision.weights) == list(decision.fallback) == ["a"]


@pytest.mark.parametrize("fault", ["fit 1", "nan"])
def test_so_is_one_whose_pilot_fails(fault):
    with pytest.warns(DataWarning, match="goes on without slow"):
        decision, _ = select({"a": sensor(0), "slow": sensor(2, pilot=Sensor(2, fault, []))})
    assert list(decision.weights) == ["a"] and decision.notes["slow"].startswith("failed")


def test_only_the_failure_of_the_last_member_ends_the_fit():
    with pytest.warns(DataWarning), pytest.raises(ValueError, match="singular"):
        select({"a": sensor(0, "fit 1"), "b": sensor(1, "fit 1")})


def test_auto_filters_and_is_saved_although_every_linear_filter_fails(monkeypatch):
    monkeypatch.setattr(IMM, "learn_model", lambda *_: 1 / 0)
    method, loaded, new = Auto(effort=0.05, folds=1), Auto(), sensed(5, 3, (0.1,))
    with pytest.warns(DataWarning, match="ZeroDivisionError"):
        method.fit(sensed(20, 1, (0.1,)), sensed(8, 2, (0.1,)), Context())
    loaded.set_state(method.get_state(), Context())
    assert (loaded.filter(new.observations, Context()).mean - new.states).square().mean() < 0.03
    assert "kalman" in method.fit_report() and "failed" in method.fit_report()


def blend_of(estimates, sensors=()):
    """The filter of `auto` on one column, with one member that gives these estimates."""

    class Given(Reads):
        def step(self, state, rows):
            return state, estimates

    one = np.ones(1)
    decision = select({"a": sensor(0)})[0]._replace(weights={"a": one}, stretch=one)
    member = SimpleNamespace(prepare=lambda context: Given(0, 1))
    return AutoFilter({"a": [member]}, decision, list(sensors), 1, Context())


def test_a_variance_that_runs_away_is_capped_unless_the_readings_are_far_off():
    blend = blend_of(Summary(np.zeros((1, 2, 1)), np.full((1, 2, 1), 1e12)))
    variance = blend.run(np.array([[[np.nan], [100.0]]])).variance
    assert variance.flatten().tolist() == [4, 4 * (1 + 100**2)]


def test_a_committee_has_the_variance_of_the_error_of_its_mean():
    """Each model errs by a shared part of variance 1, and one of its own."""
    own = np.random.default_rng(1).normal(0, 0.3, (4, 20_000))
    pooled = committee([Gaussian(mean, np.full_like(mean, 1 + 0.3**2)) for mean in own])
    assert pooled.covariance.mean() == pytest.approx(1 + 0.3**2 / 4, abs=0.002)


@pytest.mark.parametrize("misfit", [0.01, 0.2, 0.25, 1.0])
def test_the_fallback_gets_the_probability_that_it_errs_less(misfit):
    one, excess = np.ones(1), 0.5
    alarm = Alarm(0.0, 0.0, 1.0, Novelty(None, 0.8, excess))
    handed = hand_over(Gaussian(0 * one, one), Gaussian(one, one), alarm, misfit * one)
    widest = misfit * (LIMITS.outside_variance - 1)
    better = stats.uniform(misfit, widest).cdf(excess**2)
    assert handed.mean.item() == pytest.approx(0.8 * better)


def test_one_shared_wild_row_does_not_make_two_sensors_copies():
    train = sensed(20, 1, (1.0, 1.0))
    train.observations[3, 7] = 1e5
    assert Copies.find(train, Layout()) == Copies([0, 1], ())


def test_a_spare_is_named_and_stands_in_when_its_twin_dies():
    def with_spare(series):
        y = series.observations
        return replace(series, observations=torch.cat([y, 32 - 1.8 * y], -1))

    train, validation, new = (with_spare(sensed(20, seed, (0.1,))) for seed in (1, 2, 3))
    train.observations[::2, 10:20, 1] = train.observations[1::2, 30:35, 0] = torch.nan
    method = Auto(time_budget=1e-9)
    method.fit(train, validation, Context())
    assert "Reading 2 repeats reading 1" in method.fit_report()
    expected = method.filter(new.observations, Context()).mean
    new.observations[:, 5:, 0] = torch.nan
    torch.testing.assert_close(method.filter(new.observations, Context()).mean, expected)


def test_errors_of_members_that_saw_different_folds_are_comparable():
    """The first fold is a hundred times as easy as the others, and only it judges the poor one."""
    easy, train = sensed(20, 2, [noise / 10 for noise in NOISES]), sensed(60, 1)
    selection = Selection(
        {"a": sensor(0), "poor": sensor(3)}, Scaling.measure(train), Context(), np.inf
    )
    errors = selection.run(train, easy, 4).errors
    assert errors["poor"] / errors["blend"] == pytest.approx(30**2, rel=0.35)  # 5 standard errors


def drifting(count, seed, every, start=(0.0, 0.0)):
    """A boat's position, a fix of it with noise of 2 in one row of `every`, and its speed."""
    generator = torch.Generator().manual_seed(seed)
    pushes, errors = torch.randn(2, count, 60, 2, generator=generator)
    speed = (0.1 * pushes).cumsum(1)
    x = speed.cumsum(1) + torch.tensor(start)
    fix = (x + 2 * errors).masked_fill((torch.arange(60) % every > 0)[:, None], torch.nan)
    return Series(
        torch.cat([fix, speed.norm(dim=2, keepdim=True) + 0.1 * errors[..., :1].flip(0)], -1), x
    )


@pytest.mark.parametrize("every", [1, 3])
def test_a_direct_sensor_is_followed_at_any_distance_and_that_is_marked(every):
    method = Auto(effort=0.03, folds=1)
    method.fit(drifting(30, 1, every), drifting(10, 2, every), Context())
    assert [(one.column, one.state) for one in method.parameters.model.sensors] == [(0, 0), (1, 1)]
    for start in [(60.0, 0.0), (500.0, 0.0), (-2e4, 3e4)]:
        far = drifting(30, 3, every, start)
        estimate, stream = method.filter(far.observations, Context()), method.stream(Context())
        held = (hold_last(far.observations[..., :2]) - far.states).square().mean()
        assert (estimate.mean - far.states).square().mean() < held
        assert ((estimate.lower < far.states) & (far.states < estimate.upper)).float().mean() > 0.8
        steps = torch.cat([stream.step(row).mean for row in far.observations[:2].unbind(1)], 1)
        torch.testing.assert_close(steps, estimate.mean[:2], rtol=1e-4, atol=1e-2)
    assert estimate.lost.all()


def test_a_direct_sensor_is_known_by_its_unit_although_the_states_are_scaled():
    layout = Layout(state_scales=(30.0, 7.0))
    train = Coding(layout).series(drifting(20, 1, 1))
    scaling = Scaling.measure(train, torch.float64)
    for seen, count in [(Coding(layout).seen(3), 2), (Layout(), 0)]:
        blend = Transformed(Reads(0, 1), after=lambda s: Summary(s.mean.repeat(2, -1)))
        assert len(find_direct_sensors(scaling(train), scaling, seen, blend)) == count


def test_the_filter_of_a_slow_sensor_knows_its_error_at_readings_and_between_them():
    """The state moves so far between readings that the last one is the best estimate."""
    rng = np.random.default_rng(1)
    x = lfilter([1], [1, -0.95], rng.standard_normal((20, 200, 1)), axis=1)
    y = np.where(np.arange(200)[:, None] % 10, np.nan, x + 0.3 * rng.standard_normal(x.shape))
    train = Series(torch.tensor(y), torch.tensor(x))
    scaling = Scaling.measure(train, torch.float64)
    (sensor,) = find_direct_sensors(scaling(train), scaling, Layout(), Reads(0, 0))
    level, variance = np.reshape(
        Tracker(sensor)(scaling(train).observations.numpy(), x)[:2], (2, -1, 10)
    )
    ratios = ((level - scaling(train).states.numpy().reshape(-1, 10)) ** 2 / variance).mean(0)
    assert (ratios > 0.5).all() and (ratios < 1.5).all()


def test_the_blends_own_faults_in_training_do_not_raise_how_far_it_may_stray():
    train = drifting(20, 1, 1)
    scaling = Scaling.measure(train, torch.float64)
    wrong = Transformed(Reads(0, 1), after=lambda s: Summary(s.mean.repeat(2, -1) + 5))
    assert [one.limit for one in find_direct_sensors(scaling(train), scaling, Layout(), wrong)] == [
        4,
        4,
    ]


def test_a_blend_that_knows_far_more_than_the_sensor_keeps_the_whole_limit():
    train = drifting(20, 1, 3)
    scaling = Scaling.measure(train, torch.float64)
    train, exact = scaling(train), scaling(train).states.numpy()
    blend = Transformed(Reads(0, 1), after=lambda s: Summary(exact))
    sensor = find_direct_sensors(train, scaling, Layout(), blend)[0]
    level = Tracker(sensor)(train.observations.numpy(), exact).level[..., None]
    limits = [limited(sensor, train, level + share * (exact - level)).limit for share in (0.1, 0.7)]
    assert limits[0] < 1 and limits[1] >= 4


def test_a_direct_sensor_that_has_died_does_not_overrule_the_blend():
    """Its filter coasts on along the slope and out of range, while the true state turns back."""
    sensor = DirectSensor(
        0, 0, 1.0, 0.0, 1e-4, 1e-6, 1e-5, 0.01, -2.0, 2.0, 0.0, usual_variance=1e-4
    )
    x = np.sin(np.arange(200) / 10)[None, :, None]
    rows = np.where(np.arange(200)[:, None] < 64, x, np.nan)
    exact = Summary(x.copy(), np.full_like(x, 1e-4))
    summary = blend_of(exact, [sensor._replace(limit=4.0)]).run(rows)
    assert np.abs(summary.mean - x)[:, 75:].max() < 0.1 and not summary.lost.any()


def test_the_trend_filter_agrees_with_filterpy():
    sensor = DirectSensor(0, 0, 1.0, 0.0, 0.5, 0.2, 0.1, 3.0, -9.0, 9.0, 1.0)
    rng, kalman = np.random.default_rng(1), KalmanFilter(2, 1)
    y, steps = rng.standard_normal(20).cumsum(), rng.uniform(0.3, 2, 20)
    y[5:8] = np.nan
    out = np.array(Tracker(sensor)(np.stack([y, steps - 1], 1)[None], np.zeros((1, 20, 1))))
    kalman.x, kalman.P, kalman.H = np.array([y[0], 0]), np.diag([0.5, 3.0]), np.eye(1, 2)
    for t, dt in list(enumerate(steps))[1:]:
        noise = Q_continuous_white_noise(2, dt, 0.1) + np.diag([0.2 * dt, 0])
        kalman.predict(F=np.array([[1, dt], [0, 1]]), Q=noise)
        np.testing.assert_allclose(out[-2:, 0, t], [kalman.x[0], kalman.P[0, 0]])
        kalman.update(None if np.isnan(y[t]) else y[t], R=0.5)
        np.testing.assert_allclose(out[:2, 0, t], [kalman.x[0], kalman.P[0, 0]])


def joint(count, seed):
    """A swinging joint, a fine sensor of it, and a rough one."""
    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -1.8, 0.85], rng.standard_normal((count, 120, 1)), axis=1)
    y = x + np.array([0.05, 5.0]) * rng.standard_normal((count, 120, 2))
    return Series(torch.tensor(y).float(), torch.tensor(x).float())


def best_errors(y):
    """The variances of filterpy's filter of the true model, for one series."""
    kalman, variances = KalmanFilter(2, 1), []
    kalman.F, kalman.Q = np.array([[1.8, -0.85], [1, 0]]), np.diag([1.0, 0.0])
    kalman.H = np.eye(1, 2)
    for row in y.numpy():
        kalman.predict()
        for reading, noise in zip(row, (0.05, 5.0), strict=True):
            kalman.update(None if np.isnan(reading) else reading, R=noise**2)
        variances.append(kalman.P[0, 0])
    return np.array(variances)


@pytest.fixture(scope="module")
def joint_auto():
    method = Auto(effort=0.05, folds=2)
    method.fit(joint(16, 1), joint(8, 2), Context())
    return method


@pytest.mark.parametrize(
    ("steps", "sensors"),
    [(np.arange(120) >= 40, [0]), (np.arange(120) % 30 >= 20, [0, 1])],
    ids=["the fine sensor", "outages"],
)
def test_with_blank_sensors_it_is_near_the_best_filter_and_its_bands_hold(
    joint_auto, steps, sensors
):
    new = joint(40, 3)
    for sensor in sensors:
        new.observations[:, steps, sensor] = torch.nan
    best = best_errors(new.observations[0])[steps].mean()
    for apply in (joint_auto.filter, joint_auto.smooth):
        estimate = apply(new.observations, Context())
        assert (estimate.mean - new.states)[:, steps].square().mean() < 1.3 * best
        inside = (estimate.lower < new.states) & (new.states < estimate.upper)
        assert 0.82 < inside[:, steps].float().mean() < 0.98


def test_the_gap_terms_change_nothing_while_no_sensor_is_missing(joint_auto):
    plain, model = copy(joint_auto), joint_auto.parameters.model
    model = model._replace(decision=model.decision._replace(gap_terms=None))
    plain.parameters, y = joint_auto.parameters._replace(model=model), joint(3, 3).observations
    with_terms, without = (each.filter(y, Context()) for each in (joint_auto, plain))
    torch.testing.assert_close(with_terms.mean, without.mean)
    torch.testing.assert_close(with_terms.variance, without.variance)


def test_a_forecast_is_near_that_of_the_true_model(joint_auto):
    new = joint(40, 3)
    errors = (
        joint_auto.filter(new.observations, Context()).forecasts[1][:, 5:-1] - new.states[:, 6:]
    )
    assert errors.square().mean() < 1.15  # A step adds 1, and holding the estimate has 3.7.


@pytest.mark.parametrize("persistence", [0.2, 1.0])
def test_a_forecast_has_the_members_dynamics_applied_to_the_blends_estimate(persistence):
    """The member knows how the state moves, but knows the present state worse than the blend."""
    x, push, noise = np.random.default_rng(1).standard_normal((3, 4000, 1))
    own, blend, after = x + 3 * noise, x + 0.1 * noise[::-1], persistence * x + push
    member = Summary(own, forecasts=(persistence * own + push)[:, None])
    shares = forecasts.fit_shares(blend, member, np.stack([x, after], 1), np.ones(len(x)))
    np.testing.assert_allclose(shares[:2].ravel(), [1.0, 1.0 - persistence], atol=0.01)


@pytest.mark.parametrize("real", [True, False])
def test_a_forecast_change_counts_as_far_as_the_series_bears_it_out(real):
    """The member foresees each step of a random walk exactly, or else it foresees noise."""
    steps, noise = np.random.default_rng(2).standard_normal((2, 400, 1))
    x, foreseen, found = steps.cumsum(0), steps if real else noise, []
    memory = {name: np.zeros(shape) for name, shape in forecasts.shapes(2, 1).items()}
    for t in range(len(x) - 2):
        member = Summary(x[t], forecasts=x[t] + foreseen[t + 1 : t + 3].cumsum(0))
        memory, ahead = forecasts.forecast(np.ones((3, 1, 1)), memory, x[t], member, 1.0)
        found.append(ahead[1].astype(float))
    error, holding = (np.mean((each - x[2:]) ** 2) for each in (np.array(found), x[:-2]))
    assert error < (1e-9 if real else 1.08 * holding)  # Following the noise would double it.


@pytest.mark.parametrize("calm", [False, True])
def test_forecasts_heed_a_series_past_only_if_series_differ(calm):
    """The member foresees a part of each step, except in the calm series, which never move."""
    foreseen, push = np.random.default_rng(3).standard_normal((2, 200, 50, 1))
    moves = (foreseen + 2 * push) * (np.arange(200) % 2 if calm else np.ones(200))[:, None, None]
    x = (moves.cumsum(1) - moves).reshape(-1, 1)
    member = Summary(x, forecasts=(x + foreseen.reshape(-1, 1))[:, None])
    futures = np.stack([x, x + moves.reshape(-1, 1)], 1)
    caution = forecasts.fit_shares(x, member, futures, np.arange(len(x)) % 50 == 0)[2].item()
    assert caution == calm


def test_a_member_far_from_the_blend_has_no_say_in_the_forecast():
    usual = np.array([1.0, np.nan])
    near, far = (forecasts.agreement(np.zeros(2), np.array([by, 50.0]), usual) for by in (2.0, 9.0))
    assert near > 0.999 and far < 0.001


@pytest.mark.parametrize(("groups", "widest"), [(4, 2.0), (200, 1.02)])
def test_bands_from_few_groups_still_cover_most_of_nine_new_logs_in_ten(groups, widest):
    """Each group has errors of a size of its own. With many groups, the band is not widened."""
    rng, covered, widths = np.random.default_rng(1), [], []
    owners = np.repeat(np.arange(groups), 800 // groups)
    for _ in range(60):
        sizes = np.exp(0.4 * rng.standard_normal((2, groups)))[:, owners, None]
        old, new = sizes * rng.standard_normal(sizes.shape)
        stretch = blending.Fold(old, owners, {}, None).stretch(Summary(0 * old, 1 + 0 * old))
        covered.append((np.abs(new) < stats.norm.ppf(0.95) * stretch).mean())
        widths.append(stats.norm.ppf(0.95) * stretch / np.quantile(np.abs(old), 0.9))
    assert np.mean(np.array(covered) >= 0.8) >= 0.9 and np.median(widths) <= widest


def test_a_few_lucky_series_do_not_narrow_a_band_that_was_right():
    """Each series has one lasting error, of the variance that the member states."""
    rng, owners, covered = np.random.default_rng(2), np.repeat(np.arange(12), 20), []
    for _ in range(100):
        errors = 0.95 * rng.standard_normal((12, 1))[owners] + 0.3 * rng.standard_normal((240, 1))
        stretch = blending.Fold(errors, owners, {}, None).stretch(Summary(0 * errors, errors**0))
        covered.append(2 * stats.norm.cdf(stats.norm.ppf(0.95) * stretch) - 1)
    assert np.mean(np.array(covered) >= 0.8) >= 0.95


def test_a_burst_of_wild_fixes_inside_the_range_does_not_overrule_the_blend():
    sensor = DirectSensor(0, 0, 1.0, 0.0, 1e-4, 1e-6, 1e-7, 0.01, -2.0, 2.0, 0.0, 5.0, limit=4.0)
    x = np.linspace(-1, 0, 100)[None, :, None]
    rows = x + 1.5 * ((np.arange(100) >= 50) & (np.arange(100) < 70))[:, None]
    summary = blend_of(Summary(x.copy(), np.full_like(x, 1e-4)), [sensor]).run(rows)
    np.testing.assert_allclose(summary.mean, x)


@pytest.mark.slow
def test_its_bands_hold_on_a_generated_system_clean_or_damaged():
    shares = learned.coverages(2, learned.fitted(2, effort=0.1, folds=3))
    assert min(shares["clean"], shares["damaged"], shares["outage"]) >= 0.8
