"""The gallery's orientation filter beside the library `vqf`, on the source files of `imu_tilt`.

    pip install vqf; python -m tests.physics.against_vqf BLOCK [--truth] [--moving]

A row is the mean of BLOCK samples at 286 Hz. The filter's defaults were chosen on the six trials
that it is fitted to here, and it is scored on the other six.
"""

import argparse
from importlib.resources import files

import numpy as np
import pandas as pd
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import benchbench
from benchbench_tasks.recorded.base import paths
from benchbench_tasks.recorded.imu_tilt import IMUTilt

FITTED = ("01", "06", "10", "15", "21", "24")
Q, GYRO, ACCEL = ["qw", "qx", "qy", "qz"], ["gx", "gy", "gz"], ["ax", "ay", "az"]


def trial(path, block):
    found = loadmat(path, squeeze_me=True)
    rows, last = len(found["imu_acc"]) // block, slice(block - 1, None, block)
    samples = np.c_[found["imu_gyr"], found["imu_acc"]][: rows * block]
    values = np.c_[samples.reshape(rows, block, 6).mean(1), found["opt_quat"][last]]
    time = np.arange(rows) * block / found["sampling_rate"]
    facts = {"series_id": path.name[:2], "time": time, "moving": found["movement"][last] > 0}
    return pd.DataFrame(values, columns=GYRO + ACCEL + Q).assign(**facts)


def tilt_error(estimates, log):
    """The root mean square in degrees, while the sensor moves."""
    scored = (log.moving & log.qw.notna()).to_numpy()
    ours, true = (
        Rotation.from_quat(np.roll(q[scored], -1, 1)).inv().apply([0, 0, 1])
        for q in (estimates, log[Q].to_numpy())
    )
    return np.degrees(np.sqrt(np.mean(np.arccos((ours * true).sum(1).clip(-1, 1)) ** 2)))


if __name__ == "__main__":
    from vqf import VQF

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("block", type=int)
    parser.add_argument("--truth", action="store_true", help="fit with the true orientation")
    parser.add_argument("--moving", action="store_true", help="leave out each trial's first rest")
    given, errors = parser.parse_args(), []
    logs = [
        trial(path, given.block) for path in paths(IMUTilt.source, IMUTilt.source.fetch(), ".mat")
    ]
    logs = [log[log.moving.cummax()] if given.moving else log for log in logs]
    train = pd.concat(log for log in logs if log.series_id.iloc[0] in FITTED)
    data = benchbench.DataOptions(physics=files("benchbench.data.gallery") / "orientation.toml")
    model = benchbench.fit(
        train.drop(columns=[] if given.truth else Q), data=data, seed=1, quiet=True
    )
    for log in (log for log in logs if log.series_id.iloc[0] not in FITTED):
        ours = benchbench.filter_file(model, log.drop(columns=Q))[Q].to_numpy(float)
        readings = (np.array(log[names], order="C") for names in (GYRO, ACCEL))
        theirs = VQF(log.time.diff().median()).updateBatch(*readings)["quat6D"]
        errors.append([tilt_error(ours, log), tilt_error(theirs, log)])
        print(log.series_id.iloc[0], "ours {:.2f}°, vqf {:.2f}°".format(*errors[-1]))
    ours, theirs = np.sqrt(np.mean(np.square(errors), 0))
    print(f"All: ours {ours:.3f}°, vqf {theirs:.3f}°, ratio {ours / theirs:.3f}")
