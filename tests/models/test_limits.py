"""Failing sensors, bounds, quaternions and the report, from `fit` to `filter` and `stream`."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import benchbench
from benchbench import Angle, DataOptions, DataWarning, Estimate, InputError, Layout, Method
from benchbench.cli import main
from benchbench.data.task import load_task
from benchbench.trial import coding

pytestmark = pytest.mark.filterwarnings("error::benchbench.errors.DataWarning")
SERIES, STEPS, Q = 12, 80, ["qw", "qx", "qy", "qz"]


def table(**columns):
    labels = {"series_id": np.repeat([f"s{n:02}" for n in range(SERIES)], STEPS)}
    return pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()})


def two_sensors(seed, floor=-np.inf, offset=0.0):
    moves, first, second = np.random.default_rng(seed).standard_normal((3, SERIES, STEPS))
    x = offset + lfilter([1], [1, -0.95], moves).clip(floor)
    return table(observation_1=x + first, observation_2=x + second, state_1=x)


def fit(data, method="kalman", **options):
    return benchbench.fit(data, method, search=False, seed=1, data=DataOptions(**options))


def reloaded(model, folder):
    model.save(folder / "m.model")
    return benchbench.load_model(folder / "m.model")


def streamed(stream, rows):
    return torch.cat([stream.step(row).mean for row in rows.to_dict("records")], 1)[0].numpy()


@pytest.fixture(scope="module")
def plain():
    return fit(two_sensors(1))


def test_a_frozen_sensor_is_named_and_costs_no_more_than_a_blank_one(plain, tmp_path):
    new, model = two_sensors(2), reloaded(plain, tmp_path)
    late = np.tile(np.arange(STEPS) >= 20, SERIES)
    blank = new.assign(observation_1=new.observation_1.mask(late))
    with pytest.warns(DataWarning, match=r"observation_1 sticks at .* series s00, step 2\d"):
        found = benchbench.filter_file(model, blank.ffill())
    errors = [
        ((each.state_1 - new.state_1) ** 2).mean()
        for each in (found, benchbench.filter_file(model, blank))
    ]
    assert errors[0] < 1.1 * errors[1]

    # A stream that is saved in the middle of the evidence goes on as the file does.
    rows, first = blank.ffill()[:STEPS], model.stream()
    early = streamed(first, rows[:22])
    first.save(tmp_path / "s.stream")
    with pytest.warns(DataWarning, match="observation_1 sticks") as told:
        rest = streamed(model.stream(resume=tmp_path / "s.stream"), rows[22:])
    assert len(told) == 1
    assert np.r_[early, rest][:, 0] == pytest.approx(found.state_1[:STEPS], abs=1e-4)


def test_a_held_sensor_trains_and_filters_as_one_with_blanks():
    train, new = two_sensors(1), two_sensors(2)
    for each in (train, new):
        each["observation_1"] = each.observation_1.where(each.index % 4 == 0)
    with pytest.warns(DataWarning, match="observation_1 repeats its last value"):
        model = fit(train.ffill())
    assert torch.equal(model.filter(new.ffill()).mean, fit(train).filter(new).mean)


@pytest.mark.parametrize(("offset", "bounds"), [(0.0, ()), (5e6, "state_1:5e6:")])
def test_a_given_bound_is_kept_and_so_is_a_zero_on_which_states_pile_up(offset, bounds, tmp_path):
    model = reloaded(fit(two_sensors(1, 0, offset), bounds=bounds), tmp_path)
    found = benchbench.filter_file(model, new := two_sensors(2, 0, offset))
    places = found.filter(regex="^state_1(_lower|_upper|_forecast_.)?$")
    assert places.min().min() == offset and model.filter(new).quantiles.min() == offset
    assert streamed(model.stream(), new[:STEPS])[:, 0] == pytest.approx(found.state_1[:STEPS], 1e-4)
    lifted = fit(two_sensors(1, 0, offset), bounds="state_1::")
    assert benchbench.filter_file(lifted, new).state_1.min() < offset


def test_clear_readings_overrule_a_guessed_zero_and_not_a_given_one():
    below, guessed = two_sensors(2, offset=-8), fit(two_sensors(1, 0))
    found = benchbench.filter_file(guessed, below).state_1
    free = benchbench.filter_file(fit(two_sensors(1, 0), bounds="state_1::"), below).state_1
    assert (found == free)[free < -3].all() and (free < -3).mean() > 0.3
    assert streamed(guessed.stream(), below[:STEPS])[:, 0] == pytest.approx(found[:STEPS], 1e-4)
    with pytest.warns(DataWarning, match="beyond its bound .* --bounds state_1::"):
        assert fit(two_sensors(1, 0), bounds="state_1:0:").filter(below).mean.min() == 0


def test_a_pile_anywhere_but_at_zero_is_no_bound():
    assert not load_task(two_sensors(1, 0, 80.0)).data_layout.state_bounds


def test_a_state_that_only_starts_at_its_least_value_has_no_bound():
    data = two_sensors(1)
    data["state_1"] = np.tile(np.arange(STEPS).clip(20), SERIES) * 1.0
    assert not load_task(data).data_layout.state_bounds


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ("state_1:0", "needs NAME:LOW:HIGH"),
        ("state_1:2:1", "low end must be below"),
        ("state_1:nan:1", "low end must be below"),
        ("stat_1:0:1", "Did you mean 'state_1'"),
        ({"state_1": (100, None)}, "outside its --bounds in 100.0%"),
    ],
)
def test_wrong_bounds_are_refused(bounds, message):
    with pytest.raises(InputError, match=message):
        load_task(two_sensors(1), DataOptions(bounds=bounds))


def turning(seed, signs=True):
    """A body that turns all the way round, and a compass that is off by 0.05 rad."""
    rng = np.random.default_rng(seed)
    yaw = rng.uniform(-np.pi, np.pi, (SERIES, 1)) + rng.normal(0, 0.1, (SERIES, STEPS)).cumsum(1)
    q = Rotation.from_euler("z", yaw.reshape(-1, 1)).as_quat()[:, [3, 0, 1, 2]]
    seen = yaw + rng.normal(0, 0.05, yaw.shape)
    q *= rng.choice([-1, 1 if signs else -1], (len(q), 1))
    return table(
        observation_1=np.cos(seen), observation_2=np.sin(seen), **dict(zip(Q, q.T, strict=True))
    )


def degrees_between(one, other):
    return np.degrees(2 * np.arccos(np.abs((one * other).sum(1)).clip(max=1)))


def test_a_quaternion_is_learned_all_the_way_round_whatever_its_signs(tmp_path):
    options, new = {"state_columns": Q, "quaternion_columns": Q}, turning(2)
    model = reloaded(fit(turning(1), "linear", **options), tmp_path)
    found = benchbench.filter_file(model, new)[Q].to_numpy()
    assert np.linalg.norm(found, axis=1) == pytest.approx(1, abs=1e-6)
    error = np.sqrt(np.square(degrees_between(found, new[Q].to_numpy())).mean())
    assert error < np.degrees(0.05) * 1.1
    assert model.description.held_out[0].error == pytest.approx(error, rel=0.25)
    assert model.description.validation_mse < 0.05**2 / 8
    assert (
        fit(turning(1, signs=False), "linear", **options).description.task == model.description.task
    )
    with pytest.warns(DataWarning) as told:
        load_task(turning(1), DataOptions(state_columns=Q))
    assert any("--quaternion-columns qw,qx,qy,qz" in str(each.message) for each in told)


def test_an_observed_quaternion_gives_the_same_estimates_with_either_sign():
    def data(seed, signs):
        return turning(seed, signs).rename(columns={"observation_1": "state_1"})

    model = fit(data(1, True), "linear", observation_columns=Q, quaternion_columns=Q)
    found = model.filter(data(2, True)).mean
    assert torch.equal(found, model.filter(data(2, False)).mean)
    assert streamed(model.stream(), data(2, True)[:STEPS]) == pytest.approx(found[0], abs=1e-4)


def test_a_reference_whose_signs_flip_is_interpolated_along_the_rotation():
    whole = turning(1).assign(time=np.tile(np.arange(STEPS), SERIES))
    options = DataOptions(state_columns=Q, quaternion_columns=Q, reference=whole[::2])
    task = load_task(whole.drop(columns=Q), options)
    found = torch.cat([group.states[0] for group in task.groups]).double().numpy()
    assert np.nanmax(degrees_between(found, whole[Q].to_numpy())) < 20


def test_products_turn_back_into_their_quaternions_beside_angles_and_scales():
    layout = Layout(
        state_angles=(Angle(2), Angle(10)),
        state_scales=(2, 3, 5, 3, 3, 3, 7, 7, 7, 7, 11),
        state_quaternions=((5, 1, 3, 4), (6, 7, 8, 9)),
    )
    states = torch.randn(2, 9, 11, generator=torch.Generator().manual_seed(1))
    for columns in map(list, layout.state_quaternions):
        q = states[..., columns]
        states[..., columns] = q / q.norm(dim=-1, keepdim=True) * q[..., :1].sign()
    found = coding.decode(Estimate(coding.encode_states(states, layout)), layout).mean
    assert torch.allclose(found, states, atol=1e-4)


class Folded(Method):
    learns_from_validation = True

    def filter(self, observations, context):
        return Estimate(observations[..., :1])

    def held_out_errors(self):
        return torch.tensor([0.25])


def test_the_report_gives_the_errors_of_the_filter_the_mean_and_the_raw_sensor(tmp_path, capsys):
    data = two_sensors(1, offset=5e6)
    data["observation_2"] += 3
    data.rename(columns={"state_1": "state_1 (m)"}).to_csv(tmp_path / "log.csv", index=False)
    words = ["--task", tmp_path / "log.csv", "--out", tmp_path / "m.model", "--method", "kalman"]
    assert main(["fit", *map(str, words), "--no-search"]) == 0
    (row,) = benchbench.load_model(tmp_path / "m.model").description.held_out
    assert (row.unit, row.sensor) == ("m", "observation_1") and row.error < row.of_sensor
    assert row.of_sensor == pytest.approx(1, abs=3 / np.sqrt(2 * 3 * STEPS))
    assert f"{row.error:.3g}" in capsys.readouterr().out.split("state_1 (m)")[1]

    (row,) = fit(data, Folded, scale_states=True).description.held_out
    assert row.error == pytest.approx(0.5 * data.state_1.std(ddof=0), rel=1e-3)
    assert row.of_mean == pytest.approx(data.state_1.std(), rel=0.05)
    assert row.of_sensor == pytest.approx(((data.observation_1 - data.state_1) ** 2).mean() ** 0.5)


def test_fit_warns_only_of_a_state_that_it_does_not_estimate_better(tmp_path, capsys):
    data = two_sensors(1).assign(state_2=np.random.default_rng(5).normal(size=SERIES * STEPS))
    data.to_csv(tmp_path / "log.csv", index=False)
    words = ["--task", tmp_path / "log.csv", "--out", tmp_path / "m.model", "--method", "kalman"]
    assert main(["fit", *map(str, words), "--no-search"]) == 0
    (told,) = capsys.readouterr().err.splitlines()
    assert "estimate of state_2 is no better than its mean" in told and "state_1" not in told
