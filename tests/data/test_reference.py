"""True states that come in a file of their own, on a clock of their own."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import benchbench
from benchbench import DataOptions, DataWarning, InputError
from benchbench.cli import main
from benchbench.data.reference import read_with_reference

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
TIMES, SLOW = np.arange(200) * 0.02, np.arange(-1, 130) / 30 + 0.003
LOG = pd.DataFrame({"time": TIMES, "observation_1": np.cos(TIMES)})
TRUTH = pd.DataFrame({"time": SLOW, "state_1": 3 * SLOW + 1})
START = pd.Timestamp("2024-05-01", tz="UTC")


def states(log, reference, **options):
    joined = read_with_reference(log, DataOptions(reference=reference, **options))
    return np.concatenate(list(joined.series.values()))[:, -1]


@pytest.mark.parametrize(
    ("log", "truth"),
    [
        (LOG, TRUTH),
        (LOG.rename(columns={"time": "t (s)"}), TRUTH.assign(t_ms=SLOW * 1e3).drop(columns="time")),
        (
            LOG.assign(time=START + pd.to_timedelta(TIMES, "s")),
            TRUTH.assign(time=START.value + (SLOW * 1e9).astype(int)),
        ),
        (LOG.assign(series_id=TIMES // 1), TRUTH[::-1]),
    ],
)
def test_states_are_interpolated_to_the_rows_times(log, truth):
    np.testing.assert_allclose(states(log, truth), 3 * TIMES + 1, atol=1e-5)


@pytest.mark.parametrize("blank", [False, True])
def test_nothing_is_made_up_across_a_gap_or_past_the_ends(blank):
    known = (SLOW > 0.1) & (np.abs(SLOW - 2) > 0.01) & (SLOW < 3.5)
    truth = TRUTH.assign(state_1=TRUTH.state_1.where(known)) if blank else TRUTH[known]
    expected = np.interp(TIMES, SLOW, np.where(known, TRUTH.state_1, np.nan))
    np.testing.assert_allclose(states(LOG, truth), expected)


def test_nothing_is_made_up_between_the_bursts_of_an_uneven_reference():
    bursts = np.arange(4)[:, None] * 1.013 + [0.0, 0.021, 0.05, 0.073, 0.1]
    truth = pd.DataFrame({"time": bursts.ravel(), "state_1": 1.0 + bursts.ravel()})
    with pytest.warns(DataWarning, match="of the rows have a true state"):
        found = states(LOG, truth)
    assert np.isnan(found[(TIMES > 0.2) & (TIMES < 0.9)]).all() and np.isfinite(found[1])


def test_an_angle_takes_the_short_way_round():
    truth = TRUTH.assign(state_1=(200 * SLOW) % 360)
    with pytest.warns(DataWarning, match="the reference: state_1 jumps by a full turn"):
        states(LOG, truth)
    errors = states(LOG, truth, angle_columns="state_1") - 200 * TIMES
    np.testing.assert_allclose((errors + 180) % 360, 180)


def test_series_whose_times_overlap_are_paired_by_name():
    log = pd.concat([LOG.assign(series_id=name) for name in "ab"])
    truth = pd.concat([TRUTH.assign(series_id=n, state_1=v) for n, v in (("b", 2), ("a", 1))])
    np.testing.assert_array_equal(states(log, truth), np.repeat([1, 2], 200))
    with pytest.raises(InputError, match="only names can pair them"):
        states(log, TRUTH)
    with pytest.warns(DataWarning, match="no true states for 1 of the 2 series"):
        states(log, truth[truth.series_id == "a"])


def test_clocks_that_do_not_meet_are_named():
    with pytest.raises(InputError, match="from 0.0 to 3.98 and the reference runs from 99"):
        states(LOG, TRUTH.assign(time=SLOW + 100))
    with pytest.warns(DataWarning, match="hardly any of the reference"):
        states(LOG, TRUTH.assign(time=TRUTH.index * 33.0))
    with pytest.raises(InputError, match="the reference has no time column"):
        states(LOG, TRUTH[["state_1"]])


def test_a_model_fitted_from_two_folders_filters_a_log_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, table in (("logs", LOG.assign(observation_1=TIMES**2)), ("truth", TRUTH)):
        (tmp_path / folder).mkdir()
        for run in range(4):
            table.to_csv(f"{folder}/run{run}.csv", index=False)
    words = ["fit", "--task", "logs", "--reference", "truth", "--method", "linear", "--no-search"]
    assert main([*words, "--out", "m.model"]) == 0
    estimates = benchbench.filter_file("m.model", "logs/run0.csv")
    assert np.corrcoef(estimates.state_1, TIMES)[0, 1] > 0.95
    assert main([*words, "--out", "truth/run0.csv"]) == 2


def swing(times):
    return np.sin(1.1 * times) + 0.6 * np.sin(2.7 * times + 1) + 0.3 * np.sin(6.1 * times)


LONG = np.arange(1500) * 0.02
NOISE = np.random.default_rng(1).normal(0, 0.1, (2, 1500))


def recorded(readings, offset=0.0, noise=0.0):
    """Give a log, and a reference whose clock is `offset` behind."""
    log = pd.DataFrame({"time": LONG, "observation_1": NOISE[1], "observation_2": readings})
    truth = swing(LONG) + noise * np.random.default_rng(2).normal(size=1500)
    return log, pd.DataFrame({"time": LONG - offset, "state_1": truth})


@pytest.mark.parametrize("offset", [-0.5, -0.06, 0.03, 0.25])
def test_the_offset_of_a_reference_s_clock_is_estimated_named_and_removed(offset):
    log, truth = recorded(swing(LONG) + 0.4 + NOISE[0], offset)
    log.loc[300, "observation_2"] = 9999
    with pytest.warns(DataWarning, match="observation_2 then reads state_1 best") as said:
        found = states(log, truth)
    named = str(said[0].message).partition("--reference-offset ")[2].partition(". ")[0]
    assert float(named) == pytest.approx(offset, abs=0.005)
    np.testing.assert_allclose(found[1:-1], swing(LONG)[1:-1], atol=0.025)
    np.testing.assert_allclose(states(log, truth, reference_offset=offset), swing(LONG), atol=1e-9)


@pytest.mark.parametrize(
    ("readings", "noise"),
    [
        (swing(LONG) + NOISE[0], 0),
        (swing(LONG), 0),
        (swing(LONG) + NOISE[0] / 10, 0.2),
        (lfilter([0.1], [1, -0.9], swing(LONG)) + NOISE[0], 0),
        (np.gradient(swing(LONG), LONG) / 3, 0),
    ],
    ids=["direct", "exact", "noisy reference", "slow sensor", "rate"],
)
def test_clocks_that_agree_are_left_alone(readings, noise):
    log, truth = recorded(readings, noise=noise)
    np.testing.assert_array_equal(states(log, truth), truth.state_1)


def test_a_wild_state_in_the_reference_is_not_smeared_over_its_neighbours():
    with pytest.warns(DataWarning, match="row 51: the true state_1 is 9999"):
        found = states(LOG, TRUTH.assign(state_1=TRUTH.state_1.mask(TRUTH.index == 50, 9999)))
    np.testing.assert_allclose(found[~np.isnan(found)], (3 * TIMES + 1)[~np.isnan(found)])
