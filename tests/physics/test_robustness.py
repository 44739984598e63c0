"""Wild and missing values, pauses and stiffness, on generated systems whose truth is known."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.linalg import expm

import benchbench
from benchbench import BoundPhysics, DataOptions, DataWarning, InputError, Physics
from benchbench.export import check
from benchbench_methods.physics import inputs, integration
from benchbench_methods.physics.data import Data
from tests.generated import logs, reference, scoring, systems

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::benchbench.DataWarning")]
ROVER, MOTOR = systems.draw(3)._replace(dirty=False), systems.draw(15)._replace(dirty=False)


def fit(system, method="ekf", physics=None, **overrides):
    table = scoring.training_log(system, 1).table(system)
    data = DataOptions(physics=physics or system.physics())
    overrides = {"effort": 0.3} | overrides
    return benchbench.fit(table, method, data=data, overrides=overrides, search=False, seed=1)


@cache
def rover(method="ekf", gate=True):
    return fit(ROVER._replace(uneven=True), method, gate=gate)


def squared_error(model, system, log, state, smooth=False):
    found = benchbench.filter_file(model, log.table(system), smooth=smooth)[state].to_numpy()
    errors = found.reshape(log.time.shape) - log.states[..., list(system.states).index(state)]
    return np.square(errors[:, 20:]).mean()


@pytest.mark.parametrize("seed", range(len(systems.FAMILIES)))
def test_the_reference_filters_errors_are_as_large_as_it_says(seed):
    system = systems.draw(seed)
    log = logs.simulate(system, 3 * logs.DAMAGE, 80, 1)
    mean, variance = reference.filtered(system, log)
    assert 0.6 < ((mean - log.states) ** 2 / variance)[:, 20:].mean() < 1.5


@pytest.mark.parametrize("damage", logs.DAMAGE)
def test_damage_costs_little_more_than_if_the_filter_were_told_of_it(damage):
    system = ROVER._replace(uneven=True)
    log = logs.simulate(system, [damage] * 10, 160, 2)
    least = np.square(reference.filtered(system, log)[0] - log.states)[:, 20:, 0].mean()
    assert squared_error(rover(), system, log, "east") < 2.5 * least


@pytest.mark.parametrize("method", ["ekf", "ukf", "kalmannet"])
def test_the_gate_keeps_wild_readings_out(method):
    system = ROVER._replace(uneven=True)
    clean, wild = (logs.simulate(system, [kind] * 10, 120, 2) for kind in ("", "wild readings"))
    errors = [squared_error(rover(method), system, log, "east") for log in (clean, wild)]
    assert errors[1] < 1.5 * errors[0]


def test_without_the_gate_a_wild_reading_is_believed():
    system = ROVER._replace(uneven=True)
    wild = logs.simulate(system, ["wild readings"] * 10, 120, 2)
    errors = [squared_error(rover("ekf", gate), system, wild, "east") for gate in (True, False)]
    assert errors[1] > 100 * errors[0]


def test_the_stream_and_the_c_agree_with_the_batch_through_blanks_spikes_and_a_pause(tmp_path):
    system, model = ROVER._replace(uneven=True), rover()
    table = logs.simulate(system, ["pause"], 80, 2).table(system).drop(columns="series_id")
    table.loc[10:20, "turn"], table.loc[30, "speed"], table.loc[0, "fix_east"] = np.nan, 999, 1e4
    rows = table[["time", *model.description.input_names]].to_numpy()
    streamed = check.run_stream(model, rows)
    np.testing.assert_allclose(streamed[:, :3], model.filter(table).mean[0], rtol=1e-5, atol=1e-4)
    if compiler := check.find_compiler():
        model.export(tmp_path, check=False)
        check.build(compiler, tmp_path, tmp_path / "demo")
        assert check.compare(model, tmp_path / "demo", rows, runs=2).difference < 1e-5


def test_a_pause_in_one_series_does_not_change_another():
    system = ROVER._replace(uneven=True)
    table = logs.simulate(system, ["", "pause"], 60, 2).table(system)
    both, alone = rover().filter(table), rover().filter(table[table.series_id == 0])
    torch.testing.assert_close(both.mean[:1], alone.mean)


def test_the_smoother_crosses_a_pause():
    system = ROVER._replace(uneven=True)
    log = logs.simulate(system, ["pause", ""] * 3, 120, 2)
    errors = [squared_error(rover(), system, log, "east", smooth) for smooth in (False, True)]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize("rate", [1.0, 1e3, 1e9])
def test_the_stiff_method_matches_the_matrix_exponential_at_any_rate(rate):
    rates = {"a": "b - 0.5 * a", "b": f"-{rate} * (a + b)"}
    physics = BoundPhysics(Physics({"rates": rates, "sensors": {"y": "a"}}), ["y"])
    exact = expm(0.2 * np.array([[-0.5, 1], [-rate, -rate]])) @ [1.0, 2.0]
    found = physics.next_states([1.0, 2.0], [0.2], [], substeps=4, stiff=True)
    found = benchbench.Program.of([], found)(torch.zeros(0, dtype=torch.float64))
    np.testing.assert_allclose(found, exact, atol=2e-5)


def test_a_stiff_system_is_filtered_about_as_well_as_by_its_true_model():
    model, log = fit(MOTOR), logs.simulate(MOTOR, [""] * 6, 120, 2)
    assert model.method.parameters.model.parameters.stiff
    least = np.square(reference.filtered(MOTOR, log)[0] - log.states)[:, 20:, 0].mean()
    assert squared_error(model, MOTOR, log, "speed") < 1.4 * least


def mixing_tank(seed, growth):
    """Each step is solved exactly. The flow grows by the factor `growth` over the log."""
    rng = np.random.default_rng(seed)
    flow = rng.uniform(0.2, 1, 20).repeat(20) * np.geomspace(1, growth, 400)
    inlet, heat = rng.normal(50, 10, 40).repeat(10), [50.0]
    for rate, target in zip(flow / 4, inlet, strict=True):
        heat.append(target + (heat[-1] - target) * np.exp(-rate) + rng.normal(0, 0.1))
    probe = heat[1:] + rng.standard_normal(400)
    return pd.DataFrame({"flow": flow, "inlet": inlet, "probe": probe}), heat[1:]


def test_rates_that_are_far_stiffer_than_in_training_are_still_followed():
    rates = {"heat": "(inlet - heat) * flow / volume"}
    physics = {"unknowns": {"volume": 3.0}, "rates": rates, "sensors": {"probe": "heat"}}
    options = {"data": DataOptions(physics=physics), "overrides": {"effort": 0.3}, "seed": 1}
    model = benchbench.fit(mixing_tank(1, 1)[0], "ekf", **options)
    table, heat = mixing_tank(2, 1000)
    errors = benchbench.filter_file(model, table)["heat"] - heat
    assert np.square(errors[20:]).mean() < 0.3  # The probe alone has 1.


@pytest.mark.parametrize(
    ("rate", "stiff"),
    [
        ("push - 0.1 * level", False),
        ("push - 0.1 * sin(level)", False),
        ("-0.1 * push * level", True),
        ("-0.1 * level / push", True),
        ("push - 0.01 * level**3", True),
    ],
)
def test_the_stiff_method_is_chosen_wherever_the_stiffness_has_no_bound(rate, stiff):
    equations = Physics({"rates": {"level": rate}, "sensors": {"y": "level"}})
    x, u = np.random.default_rng(0).uniform(1, 2, (2, 200, 1))
    physics, u = BoundPhysics(equations, ["y", "push"]), np.c_[u, np.ones(200)]
    assert integration.choose(physics, x, u, np.zeros(0), np.inf, np.ones(1))["stiff"] == stiff


def test_a_pause_is_cut_into_pieces_that_add_up_to_it():
    rows = np.array([[1.0, 7.0, 0.5], [2.0, 8.0, 5.0], [3.0, 9.0, 2.0]])
    pieces, places = integration.bridged(rows, sensors=1, longest=2.0)
    expected = [[1, 7, 0.5], [np.nan, 8, 2], [np.nan, 8, 2], [2, 8, 1], [3, 9, 2]]
    np.testing.assert_array_equal(pieces, expected)
    assert places.tolist() == [0, 3, 4]


def test_an_equation_that_fails_on_a_new_log_is_named_with_its_cause():
    physics = ROVER.physics()
    physics["rates"]["heading"] = "turn * speed / speed - bias"
    table = logs.simulate(ROVER, [""], 60, 2).table(ROVER)
    table.loc[30:40, "speed"] = 0.0
    model = fit(ROVER, physics=physics, effort=0.1)
    with pytest.warns(DataWarning, match=r"\[rates\] heading: .* speed = 0, .* divides by 0"):
        assert model.filter(table).lost.any()


def test_a_fit_whose_equation_divides_by_zero_is_refused():
    physics = ROVER.physics()
    physics["rates"]["heading"] = "turn / max(speed - 5, 0) - bias"
    with pytest.raises(InputError, match=r"\[rates\] heading: .* speed = .* divides by 0.*where"):
        fit(ROVER, physics=physics, effort=0.1)


def test_a_gyroscope_with_the_wrong_sign_is_named():
    physics = ROVER.physics()
    physics["rates"]["heading"] = "-turn - bias"
    assert re.search("not fit turn: .* sign", fit(ROVER, physics=physics).method.fit_report())
    assert "sign" not in rover().method.fit_report()


def test_the_bands_allow_for_a_slow_error_that_the_log_cannot_tell_from_motion():
    seed = 5009
    model = scoring.fitted(seed)
    assert systems.draw(seed).error == "persistent" and "persists:" not in model.method.fit_report()
    assert scoring.scores(seed, model)["clean coverage"] > 0.8


def test_a_number_of_regimes_is_refused_with_advice():
    table, data = scoring.training_log(ROVER, 1).table(ROVER), DataOptions(physics=ROVER.physics())
    with pytest.raises(InputError, match="Name them in the physics file"):
        benchbench.fit(table, data=data, regimes=3)


def test_the_default_is_near_the_true_filter_with_honest_bands_on_a_few_systems():
    rows = [scoring.scores(seed, scoring.fitted(seed)) for seed in range(4)]
    for name, most in (("clean", 1.5), ("damaged", 1.8)):
        assert np.exp(np.mean([np.log(row[name]) for row in rows])) < most
        assert min(row[f"{name} coverage"] for row in rows) > 0.75


def test_a_filter_is_lost_only_while_readings_and_inputs_are_both_missing():
    log = logs.simulate(ROVER, [""] * 3, 120, 2)
    log.readings[[0, 2], 50:70] = log.inputs[[1, 2], 50:70] = np.nan
    lost = benchbench.filter_file(rover(), log.table(ROVER))["lost"].to_numpy().reshape(3, -1)
    assert not lost[:2].any() and lost[2, 60:70].all() and not lost[2, 80:].any()


@cache
def turntable(*paces):
    physics = {"next": {"place": "place + pace"}, "sensors": {"gauge": "place"}}
    options = {"overrides": {"effort": 0.3}, "search": False, "seed": 1}
    return benchbench.fit(turned(paces), "ekf", data=DataOptions(physics=physics), **options)


def turned(paces, noise=1.0, seed=1):
    rng, shape = np.random.default_rng(seed), (len(paces), 100)
    pace = np.array(paces)[:, None] * rng.normal(size=shape)
    place = (pace + 0.02 * noise * rng.normal(size=shape)).cumsum(1)
    columns = {"pace": pace, "place": place, "gauge": place + 0.5 * noise * rng.normal(size=shape)}
    series = {"series_id": np.arange(len(paces)).repeat(100)}
    return pd.DataFrame(series | {name: own.ravel() for name, own in columns.items()})


@pytest.mark.parametrize("spike", [2.0, 8.0])
def test_a_spike_in_a_calm_input_is_doubted_although_training_had_such_jumps(spike):
    model, table = turntable(*3 * [3.0, *7 * [0.1]]), turned([0.1] * 4, seed=2)
    table.loc[50::100, "pace"] += spike
    assert model.method.parameters.model.parameters.input_jumps[1] > 10
    found = benchbench.filter_file(model, table)
    assert (found.place - table.place)[table.index % 100 >= 50].abs().max() < 0.6


@pytest.mark.parametrize("method", ["ekf", "ukf", "kalmannet"])
def test_a_sensor_counts_for_less_while_an_input_that_it_reads_is_blank(method):
    def cells(seed):
        drift, steps, errors = np.random.default_rng(seed).normal(size=(3, 8, 100))
        level, load = 0.02 * drift.cumsum(1), 0.3 * steps.cumsum(1)
        columns = {"level": level, "load": load, "gauge": level - load + 0.05 * errors}
        columns["series_id"] = np.indices(load.shape)[0]
        return pd.DataFrame({name: own.ravel() for name, own in columns.items()})

    physics = {"next": {"level": "level"}, "sensors": {"gauge": "level - load"}}
    options = {"overrides": {"effort": 0.3}, "search": False, "seed": 1}
    model = benchbench.fit(cells(1), method, data=DataOptions(physics=physics), **options)
    table = cells(2)
    blank = table.index % 100 >= 80
    found = benchbench.filter_file(model, table.assign(load=table.load.mask(blank)))[blank]
    level = table.level[blank]
    # Ignoring the gauge from then on gives about 10 steps of the level's variance, or 0.004.
    assert (found.level - level).pow(2).mean() < 0.01
    if method != "kalmannet":  # It carries no covariance that could grow.
        assert level.between(found.level_lower, found.level_upper).mean() > 0.8


def test_training_judges_its_inputs_if_the_finished_filter_would_doubt_one():
    p = turntable(*3 * [3.0, *7 * [0.1]]).method.parameters.model.parameters
    rows = turned([0.1] * 2, seed=2).assign(dt=1.0)[["gauge", "pace", "dt"]].to_numpy(copy=True)
    rows = rows.reshape(2, 100, 3)
    data = Data(rows, rows[..., :1], np.full(2, 100), np.zeros(2), np.zeros(2, bool))
    assert inputs.are_sound(p, data, np.zeros(3))
    rows[1, 50, 1] += 9.0
    assert p.input_jumps[1] > 10 and not inputs.are_sound(p, data, np.zeros(3))
    rows[1, 50:, 1], rows[1, 50, 2] = rows[1, 50, 1], 50.0  # It had a long step in which to move.
    p = p._replace(longest_step=np.array(np.inf))
    assert inputs.are_sound(p, data, np.zeros(3))


def test_an_input_that_stays_far_more_restless_than_in_training_is_believed():
    table = turned([2.0] * 4, seed=2)
    found = benchbench.filter_file(turntable(*8 * [0.1]), table)
    assert (found.place - table.place)[table.index % 100 >= 20].pow(2).median() < 0.02


def test_a_rare_step_of_training_is_believed_again():
    thrust = np.random.default_rng(1).normal(0, 0.1, (1, 1000))
    thrust[0, 500:510] += 50
    gate = inputs._changes(thrust, np.ones((1, 1000), bool), 0.0).volatility.gate
    assert gate > 50 / thrust.std()


def test_the_bands_widen_on_a_log_that_is_noisier_than_training():
    table = turned([0.1] * 20, noise=3.0, seed=2)
    found = benchbench.filter_file(turntable(*8 * [0.1]), table)
    inside = table.place.between(found.place_lower, found.place_upper)
    assert inside[table.index % 100 >= 30].mean() > 0.8
