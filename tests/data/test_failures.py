"""Failed sensors are blanked and sound ones are not, whatever they look like."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchbench import Layout
from benchbench.data.failures import Tolerance, judge_series
from benchbench.data.tolerances import measure_tolerances

STEPS = 300


def motion(rng):
    return lfilter([1], [1, -1.9, 0.91], 0.3 * rng.standard_normal(STEPS + 100))[100:]


def noisy(x, rng):
    return (x + rng.standard_normal(STEPS)).round(2)


def recordings(sensor, seed, count=8):
    rng = np.random.default_rng(seed)
    return [np.column_stack([sensor(x, rng), x]) for x in (motion(rng) for _ in range(count))]


def blanks(train, new, trusted=False):
    """Which readings of the first sensor are left out, as `[series, time]`."""
    tolerances = measure_tolerances(train, Layout(), 1, trusted)
    return np.stack([own.left_out[:, 0] for own in judge_series(tolerances, new)])


def frozen(x, rng):
    return np.where(np.arange(STEPS) < 200, y := noisy(x, rng), y[199])


def held(every):
    return lambda x, rng: noisy(x, rng)[np.arange(STEPS) // every * every]


SOUND_SENSORS = {
    "noisy": noisy,
    "coarse": lambda x, rng: (x / 3).round(),
    "coarse and noisy": lambda x, rng: noisy(x, rng).round(),
    "constant": lambda x, rng: np.full(STEPS, 3.3),
    "a switch": lambda x, rng: (x > 0) * 1.0,
    "often zero": lambda x, rng: x.clip(0).round(3),
    "counts": lambda x, rng: rng.poisson(np.abs(x)) * 1.0,
    "showers": lambda x, rng: (rng.exponential(5, STEPS) * (rng.random(STEPS) < 0.1)).round(1),
    "a set point": lambda x, rng: rng.normal(20, 5, STEPS).round(2)[np.arange(STEPS) // 25],
    "with gaps": lambda x, rng: np.where(rng.random(STEPS) < 0.7, np.nan, noisy(x, rng)),
}


@pytest.mark.parametrize("kind", SOUND_SENSORS)
def test_a_sound_sensor_loses_no_reading(kind):
    for seed in range(1, 4):
        train = recordings(SOUND_SENSORS[kind], seed)
        assert not blanks(train, train + recordings(SOUND_SENSORS[kind], seed + 10, 20)).any()


def test_a_smooth_signal_may_come_to_rest_although_training_never_did():
    time = np.arange(STEPS)
    train = [np.column_stack([(50 * np.sin(time / s)).round(2)] * 2) for s in (20, 27, 35)]
    stopping = (50 * np.sin(time.clip(max=25 * np.pi / 2) / 25)).round(2)
    assert not blanks(train, [stopping[:, None]]).any()


@pytest.mark.parametrize("trained_on", [noisy, frozen])
def test_a_frozen_sensor_is_blanked_within_ten_readings(trained_on):
    found = blanks(recordings(trained_on, 1), recordings(frozen, 2))
    assert found[:, 210:].all() and not found[:, :200].any()


def test_a_saturated_sensor_is_blanked_only_at_the_ends_of_its_range():
    new = recordings(lambda x, rng: noisy(x, rng).clip(-5, 5), 2)
    found, clipped = blanks(recordings(noisy, 1), new), np.abs(np.stack(new)[..., 0]) == 5
    assert found[clipped].mean() > 0.8 and found[~clipped].mean() < 0.01


def paired(fine, seed, path=motion, count=8):
    """A sensor of a motion, a rough one beside it, and the motion."""
    rng = np.random.default_rng(seed)
    paths = (path(rng) for _ in range(count))
    return [np.column_stack([fine(x, rng), noisy(x, rng), x]) for x in paths]


def encoder(x, rng):
    return x.round(2)


def meter(x, rng):
    """Its noise grows with the flow, so it reads exactly 0 when nothing flows."""
    return (x * (1 + 0.02 * rng.standard_normal(STEPS))).round(2)


def flowing(rng):
    return 60 + motion(rng)


def stopping(path, at=None):
    return lambda rng: np.where(np.arange(STEPS) < 100, x := path(rng), x[99] if at is None else at)


def accelerometer(x, rng):
    return (x + 0.1 * rng.standard_normal(STEPS)).round()


HONEST_RESTS = {
    "a joint on its brake": (encoder, motion, stopping(motion)),
    "a valve that shuts": (meter, flowing, stopping(flowing, 0.0)),
    "a current that dies away": (
        meter,
        flowing,
        lambda rng: flowing(rng) * np.linspace(2, -1, STEPS).clip(0, 1),
    ),
    "a set point": (encoder, flowing, stopping(flowing, 90.0)),
    "coarse steps": (accelerometer, motion, stopping(motion)),
}


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("kind", HONEST_RESTS)
def test_a_rest_that_training_never_saw_is_believed(kind, alone):
    sensor, before, after = HONEST_RESTS[kind]
    for seed in range(1, 4):
        train, new = paired(sensor, seed, before), paired(sensor, seed + 10, after, 20)
        columns = [0, 2] if alone else [0, 1, 2]
        assert not blanks([v[:, columns] for v in train], [v[:, columns] for v in new]).any()


@pytest.mark.parametrize("sensor", [encoder, accelerometer])
def test_a_freeze_of_a_noiseless_sensor_is_found_by_the_other(sensor):
    new = paired(sensor, 2, count=20)
    for values in new:
        values[100:, 0] = values[99, 0]
    found, new = blanks(paired(sensor, 1), new), np.stack(new)
    errors = (new[..., 0] - new[..., 2])[:, 100:] ** 2
    # What is let through does less harm than the noise of the other sensor.
    assert not found[:, :100].any() and (errors * ~found[:, 100:]).mean() < 1 < errors.mean() / 20


def test_a_rate_sensor_shows_that_an_angle_has_frozen_and_not_that_it_has_stopped():
    def with_rate(seed, path=motion):
        rng = np.random.default_rng(seed)
        rates = ((x, np.diff(x, prepend=x[0])) for x in (path(rng) for _ in range(10)))
        return [np.c_[x.round(2), v + 0.2 * rng.standard_normal(STEPS), x] for x, v in rates]

    new = with_rate(2)
    for values in new:
        values[100:, 0] = values[99, 0]
    assert blanks(with_rate(1), new)[:, 150:].mean() > 0.9
    assert not blanks(with_rate(1), with_rate(3, stopping(motion))).any()


def test_a_sensor_that_only_drifted_alike_in_training_accuses_no_other():
    def drifting(seed, steps=STEPS):
        x, other = (0.2 + np.random.default_rng(seed).normal(0, 1, (2, STEPS))).cumsum(1)
        x[steps:] = x[steps - 1]
        return [np.c_[x.round(2), other, x]]

    assert sum(blanks(drifting(seed), drifting(seed + 50, 100)).any() for seed in range(20)) <= 1


def dropping(share):
    return lambda x, rng: noisy(x, rng) * (rng.random(STEPS) > share)


@pytest.mark.parametrize(("path", "share"), [(flowing, 0.02), (motion, 0.3)])
def test_drops_to_zero_that_the_other_sensor_contradicts_are_blanked(path, share):
    new = paired(dropping(share), 2, path)
    found, new = blanks(paired(noisy, 1, path), new), np.stack(new)
    zeros = new[..., 0] == 0
    harm = (zeros * new[..., 2] ** 2)[:, 10:]  # the running means need some readings first
    assert harm[found[:, 10:]].sum() > 0.8 * harm.sum() and found[~zeros].mean() < 0.01


def test_a_lone_sensor_whose_zeros_were_wrong_in_training_loses_them_later_too():
    train, new = ([v[:, ::2] for v in paired(dropping(0.02), seed, flowing)] for seed in (1, 2))
    assert (blanks(train, new) == (np.stack(new)[..., 0] == 0)).all()


@pytest.mark.parametrize("every", [2, 5, 25])
def test_a_slow_sensor_keeps_only_its_fresh_readings(every):
    found = blanks(recordings(held(every), 1), recordings(held(every), 2))
    stale = np.arange(STEPS) % every > 0
    assert found[:, stale].all() and found[:, ~stale].mean() < 0.01


def test_a_noisy_sensor_may_stand_still_in_training_if_the_true_states_do():
    rng, train = np.random.default_rng(1), []
    for _ in range(8):
        x = stopping(motion)(rng)
        wavy = (5 * np.sin(x) + rng.standard_normal(STEPS)).round(2)  # no regression explains it
        train.append(np.c_[np.where(np.arange(STEPS) < 100, wavy, wavy[99]), x])
    assert not blanks(train, train).any()


def test_trusted_data_lose_no_reading_however_they_look():
    for sensor in (frozen, held(5)):
        train = recordings(sensor, 1)
        assert not blanks(train, train, trusted=True).any()


def test_a_sensor_that_recovers_is_trusted_again():
    readings = np.r_[np.full(5000, 1.5), recordings(noisy, 2)[0][:, 0]]
    found = blanks(recordings(noisy, 1), [np.r_[readings, readings[-1]][:, None]])[0]
    assert found[10:5000].all() and not found[5000:].any()


def test_a_run_fails_at_the_length_that_bayes_rule_gives():
    # A chance repeat has 0.004 / 0.4 of a fault's likelihood, and the fault's prior is 1e-8.
    ((left_out, *_),) = judge_series([Tolerance(0.0041, 0, 9, 9, noisy=True)], [np.ones((9, 1))])
    assert left_out[:, 0].tolist() == [False] * 5 + [True] * 4
