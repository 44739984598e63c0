"""Each derivation, on small files in its makers' format whose right answer is known."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from benchbench import GroupedTask, InputError, Protocol, Sample, Series
from benchbench_tasks.recorded import kitti_cars
from benchbench_tasks.recorded.batch_dryer import BatchDryer
from benchbench_tasks.recorded.batches import batch, with_regimes
from benchbench_tasks.recorded.ecg_waves import ECGWaves
from benchbench_tasks.recorded.exercises import SENSORS, STATES, Exercises
from benchbench_tasks.recorded.piano_tempo import PianoTempo
from benchbench_tasks.recorded.river_flow import RiverFlow
from benchbench_tasks.recorded.uwb_tracking import UWBTracking
from benchbench_tasks.recorded.volatility import MARKETS, Volatility
from benchbench_tasks.recorded.walk_phases import WalkPhases
from benchbench_tasks.recorded.woods_robot import WoodsRobot


def derive(kind, folder):
    task = kind()
    names = [str(path.relative_to(folder)) for path in folder.rglob("*.*")]
    task.source = replace(task.source, files=dict.fromkeys(names, ""))
    return task.derive(folder)


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


class Given(GroupedTask):
    def __init__(self, given):
        self.given = given

    def load_groups(self):
        return self.given


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.integers(1, 9), min_size=1, max_size=3), min_size=4, max_size=7),
    st.booleans(),
)
def test_regimes_stay_with_their_steps_through_padding_thinning_and_travel(lengths, quick):
    numbers = iter(range(1000))
    runs = [[np.array([[next(numbers)] * 2 for _ in range(n)]) for n in group] for group in lengths]
    task = Given([with_regimes(batch((run, run) for run in group)) for group in runs])
    assert len(task.groups) == len(lengths)
    task.given = None
    sample = pickle.loads(pickle.dumps(task)).draw("train", 1, Protocol(2, quick=quick))
    mask = sample.series.mask
    assert sample.regimes[mask].tolist() == sample.series.states[mask][:, 0].tolist()


@pytest.mark.parametrize("last", [None, torch.zeros(2, 4).long()])
def test_regimes_that_one_group_lacks_or_misshapes_are_refused(last):
    series = Series(torch.zeros(2, 3, 1), torch.zeros(2, 3, 1))
    with pytest.raises(InputError, match="for all groups or none"):
        Given([Sample(series, torch.zeros(2, 3).long())] * 3 + [Sample(series, last)]).hold_out(
            1, Protocol()
        )


def test_a_car_gets_the_box_that_overlaps_it_and_each_series_starts_at_one(tmp_path):
    def label(frame, track, kind, left):
        box, place = f"{left} 100 {left + 100} 150", f"{0.2 * frame} 1.6 {50 - 0.1 * frame}"
        return f"{frame} {track} {kind} 0 {frame % 4} 0.1 {box} 1.5 1.6 4 {place} 0.3"

    def detection(frame):
        if frame in (0, 1, 102, 103):
            return f"{frame},204,100,304,150,0.09"
        # At frame 5 it covers over half of the label, but under half of their union.
        return f"{frame},240,100,340,150,1" if frame == 5 else f"{frame},204,100,304,150,1"

    # The van overlaps the car's detection too, though less, and the walker overlaps it exactly.
    tracks = [(0, "Car", 200), (1, "Van", 215), (2, "Pedestrian", 204)]
    labels = [label(f, *track) for f in range(130) for track in tracks if f != 5 or track[0] != 1]
    write(tmp_path / kitti_cars.LABELS / "0000.txt", labels)
    write(tmp_path / kitti_cars.DETECTIONS / "0000.txt", map(detection, range(130)))
    write(tmp_path / kitti_cars.LABELS / "0001.txt", [label(0, 0, "Cyclist", 9)])
    write(tmp_path / kitti_cars.DETECTIONS / "0001.txt", [detection(2)])
    (drive,) = derive(kitti_cars.KITTICars, tmp_path)
    series = drive.series
    assert series.lengths.tolist() == [100, 26]
    same(series.observations[:, 0], [[254, 150, np.log(100), np.log(50)]] * 2)
    assert series.observations[0, :, 0].isnan().nonzero().tolist() == [[3]]
    same(series.states[:, 0], [[0.4, 49.8, 2, -1], [20.8, 39.6, 2, -1]])
    assert drive.regimes[0, :5].tolist() == [2, 3, 0, 1, 2]


def test_the_robot_keeps_near_readings_and_has_no_state_where_the_truth_is_invalid(tmp_path):
    steps = np.arange(1209.0)[:, None]
    ranges = np.zeros((1209, 17))
    ranges[:, :2] = 1.5, 2.5
    log = {"r": ranges, "b": ranges / 10, "v": steps, "om": -steps, "true_valid": steps != 703}
    pose = {"x_true": steps, "y_true": 2 * steps, "th_true": steps / 1000}
    savemat(tmp_path / "dataset2.mat", log | pose)
    first, second = derive(WoodsRobot, tmp_path)
    assert first.observations.shape == (6, 100, len(WoodsRobot.observation_names))
    same(second.observations[1, 2], [1.5, *[np.nan] * 16, 0.15, *[np.nan] * 16, 702, -702])
    same(second.states[1, 2:4], [[702, 1404, 0.702], [np.nan] * 3])


def test_a_river_has_means_of_three_days_and_steps_over_a_day_without_a_flow(tmp_path):
    import rdata

    days = np.arange(640.0)
    flow = np.where(days == 310, np.nan, days / 100)
    table = pd.DataFrame({"Ptot": days, "Temp": -days, "Evap": 2 * days, "Qmmd": flow})
    rdata.write_rda(tmp_path / "A1.rda", {"A1": {"TS": table}})
    (river,) = derive(RiverFlow, tmp_path)
    same(river.observations[:, 0], [[1, -1, 2], [313, -313, 626]])
    same(river.states[:, 0, 0], np.log([0.06, 3.18]))


def performance(gaps, signatures=("4/4",)):
    """Chords of two notes, whose unit is a third of a beat and takes 0.25 s, or 240 ticks."""
    yield from ["info(midiClockUnits,480).", "info(midiClockRate,500000)."]
    yield from (f"scoreprop(timeSignature,{each},1:1,0,0.0000)." for each in signatures)
    for n, units in enumerate(np.cumsum([0, *gaps])):
        beat, tick = f"{units / 3 - 1:.4f}", round(240 * units)
        score = f"snote(n{n}-1,[C,n],4,1:1,0,1/12,{beat},99.0000,[v1,staff1])"
        yield f"{score}-note(n{n},60,{tick + 30},{tick + 99},{n % 100},0,0)."
        yield f"{score}-note(m{n},64,{tick},{tick + 99},20,0,0)."
        yield from [f"{score}-deletion.", f"insertion-note(i{n},61,{tick + 60},{tick + 70},9,0,0)."]


def test_a_steady_pianist_has_one_tempo_whatever_the_notated_gaps(tmp_path):
    gaps = [1, 0.5, 1, 2, 1, 3, 1, 4, 1, 1.5] * 10
    write(tmp_path / "a.match", performance(gaps, ["3/4", "4/4"]))
    write(tmp_path / "b.match", performance(gaps, ["4/4", "6/8"]))
    (piece,) = derive(PianoTempo, tmp_path)
    # Onsets are written to four decimals of a beat, and a unit is a third of one.
    np.testing.assert_allclose(piece.series.states, np.log(0.25), atol=3e-4)
    seen = piece.series.observations[0]
    same(seen[:, 0], np.log(0.25 * np.array(gaps)))
    same(seen[[0, 49], 1:], [[20, 2], [50, 2]])
    assert piece.regimes[0].tolist() == [1, 0, 1, 2, 1, 3, 1, 4, 1, 5] * 10


def test_later_playing_changes_no_earlier_observation_of_the_piano(tmp_path):
    write(tmp_path / "a.match", performance([1] * 100))
    write(tmp_path / "b.match", performance([1] * 40 + [2] * 60))
    first, second = (piece.series.observations[0] for piece in derive(PianoTempo, tmp_path))
    assert torch.equal(first[:40], second[:40]) and not torch.equal(first[40], second[40])


def test_a_dryers_batch_is_one_series_without_set_points_or_clock(tmp_path):
    header = (
        "batch_id,CollectorTankLevel,DifferentialPressure,DryerPressure,AgitatorPower,"
        "AgitatorTorque,AgitatorSpeed,JacketTemperatureSP,JacketTemperature,DryerTemperatureSP,"
        "DryerTemp,ClockTime"
    )
    rows = [f"{number},1,2,3,4,5,6,7,8,9,10,11" for number in (2, 2, 2, 10, 10)]
    write(tmp_path / "dryer.csv", [header, *rows])
    first, second = derive(BatchDryer, tmp_path)
    same(first.observations, [[[2, 3, 4, 5, 6, 8]] * 3])
    same(second.states, [[[10, 1]] * 2])


def write_xts(path, table):
    """`rdata` writes no such class, so put the attributes on a plain vector."""
    from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
    from rdata.conversion.to_r import build_r_list
    from rdata.parser import RObjectType
    from rdata.unparser import unparse_file

    attributes = {
        "dim": np.array(table.shape, np.int32),
        "dimnames": [None, np.array(table.columns, str)],
        "index": (table.index - pd.Timestamp(0)).total_seconds().to_numpy(),
        "class": np.array(["xts", "zoo"]),
    }
    data = convert_python_to_r_data({"library": table.to_numpy().ravel("F")}, file_type="rda")
    pairs = []
    for name, value in attributes.items():
        symbol = convert_python_to_r_object(name)
        symbol.info, symbol.value = replace(symbol.info, type=RObjectType.SYM), symbol.value[0]
        pairs.append((symbol, convert_python_to_r_object(value)))
    vector = data.object.value[0]
    vector.attributes = build_r_list(pairs)
    vector.info = replace(vector.info, attributes=True, object=True)
    path.parent.mkdir()
    unparse_file(path, data, file_type="rda")


def test_a_half_year_holds_every_market_on_the_days_that_it_traded(tmp_path):
    kinds = {"Returns": -0.02, "Realized.Variance": 1.0, "Realized.Kernel": 0.0003}
    columns = {f"{market}.{kind}": value for market in MARKETS for kind, value in kinds.items()}
    table = pd.DataFrame(columns, pd.date_range("2001-06-28", "2001-07-04"))
    table.iloc[:3, 9:] = table.iloc[4, :3] = np.nan
    write_xts(tmp_path / "data" / "realized_library.rda", table)
    spring, autumn = derive(Volatility, tmp_path)
    assert spring.mask.sum(1).tolist() == [3, 3, 3] and autumn.lengths.tolist() == [3, 4, 4, 4]
    same(autumn.observations[0, 2], [-2, np.log(4.01)])
    same(autumn.states, np.log(3))


def test_a_window_with_no_radio_fix_in_its_first_second_is_dropped(tmp_path):
    def log(steps):
        return ["timestamp,x,y", *(f"{step * 10**8},{step}.0,0.0" for step in steps)]

    outages = {*range(100, 110), *range(200, 209)}
    write(tmp_path / "LS.csv", log(step for step in range(402) if step not in outages))
    write(tmp_path / "trajectory.csv", log(range(-10, 420)))
    (recording,) = derive(UWBTracking, tmp_path)
    same(recording.states[:, 0, 0], [0.5, 200.5, 300.5])


def test_a_walks_sensors_and_events_are_matched_by_their_packet_counters(tmp_path):
    def log(lost):
        header = "PacketCounter Acc_X Acc_Y Acc_Z Gyr_X Gyr_Y Gyr_Z".replace(" ", "\t")
        rows = ("\t".join([f"{n}.0"] * 7) for n in range(210) if n not in lost)
        return ["Acquisition frequency: 100 Hz", header, *rows]

    write(tmp_path / "1-1_lb.txt", log(lost={4, 5, 8}))
    write(tmp_path / "1-1_rf.txt", log(lost={20, 21, 22, 23}))
    events = {"TrialBoundaries": [40, 60], "LeftFootEvents": [[40, 46]]}
    write(tmp_path / "1-1.json", [json.dumps(events | {"RightFootEvents": [[50, 60]]})])
    (person,) = derive(WalkPhases, tmp_path)
    same(person.series.observations[0, :6, 0], [0.5, 2.5, np.nan, 6.5, 9, 10.5])
    same(person.series.states[0, :, 0], 0.5 + 2 * np.arange(100))
    assert person.regimes[0, 19:31].tolist() == [0, 2, 2, 2, 1, 1, 3, 3, 3, 3, 3, 0]


def test_a_trial_of_exercises_keeps_every_step_and_hides_the_legs(tmp_path):
    channels = np.array([*STATES.values(), *SENSORS.values()], object)
    trials = [
        {"X": np.tile(np.arange(12.0), (n, 1)), "TrueZ": 1 + np.arange(n) % 12} for n in (205, 9)
    ]
    savemat(tmp_path / "mocap6.mat", {"ChannelNames": channels, "DataBySeq": trials})
    long, short = derive(Exercises, tmp_path)
    assert long.series.lengths.tolist() == [69, 68, 68]
    assert long.regimes[long.series.mask].tolist() == [n % 12 for n in range(205)]
    same(short.series.states[0, 0], range(4))
    same(short.series.observations[0, 0], range(4, 12))


def test_an_ecg_starts_at_its_first_mark_and_ignores_the_headers_gain(tmp_path):
    leads = {"i": 6, "ii": -2, "iii": 0, "v2": 3, "v5": 4}
    lines = [f"1.dat 16 1716({zero})/mV 0 0 -120 5 0 {name}" for name, zero in leads.items()]
    write(tmp_path / "1.hea", ["1 5 500 2000", *lines, "#<age>: 51"])
    counts = np.arange(2000)[:, None] * np.arange(1, 6) + list(leads.values())
    counts.astype("<i2").tofile(tmp_path / "1.dat")
    # A skip of 1,100 samples, and then a P wave, a QRS complex and a T wave.
    marks = [(39, 0), (24, 2), (40, 2), (39, 2), (1, 2), (40, 2), (39, 2), (27, 2), (40, 500)]
    words = [59 << 10, 0, 1100, *((code << 10) + pause for code, pause in marks), 0]
    np.array(words, "<u2").tofile(tmp_path / "1.ii")
    (person,) = derive(ECGWaves, tmp_path)
    same(person.series.observations[:, 0], [[1.1005, 2.201]])
    same(person.series.states[:, 0], [[4.402, 5.5025]])
    assert person.regimes[0, :8].tolist() == [1, 1, 0, 2, 2, 0, 3, 3]
