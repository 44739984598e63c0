"""The columns of a stored trial."""

import pyarrow as pa

SCHEMA_VERSION = 1

_TEXT, _REAL, _WHOLE, _FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()

SCHEMA = pa.schema(
    {
        "schema_version": _WHOLE,
        "trial_id": _TEXT,  # a hash of all that decides the result; a rerun has the same one
        "finished_at": _REAL,  # seconds since 1970, UTC
        "task": _TEXT,
        "method": _TEXT,
        "repeat": _WHOLE,  # in the search, the index of the grid point
        "phase": _TEXT,  # search or final
        "config": _TEXT,  # JSON, sorted keys: every hyperparameter
        "protocol": _TEXT,  # JSON, sorted keys: the fields of Protocol
        "seed": _WHOLE,  # the campaign's
        "planned_repeats": _WHOLE,
        "tuning": _TEXT,  # how config was chosen: search, fixed or defaults
        "oracle": _FLAG,
        "oracle_needs": _TEXT,  # JSON list: Method.needs
        "resplit": _FLAG,  # Task.resplits
        "train_size": _WHOLE,  # series
        "test_size": _WHOLE,
        "status": _TEXT,  # ok, failed, timeout or invalid
        "error": _TEXT,
        "validation_mse": _REAL,
        "test_mse": _REAL,
        "mean_variance": _REAL,
        "coverage_90": _REAL,
        "width_90": _REAL,
        "log_likelihood": _REAL,
        "forecast_mse_1": _REAL,
        "forecast_mse_5": _REAL,
        "regime_accuracy": _REAL,
        "regime_brier": _REAL,
        "train_seconds": _REAL,
        "epoch_seconds": _REAL,
        "test_seconds": _REAL,
        "device": _TEXT,  # cpu or cuda
        "device_name": _TEXT,  # the processor's model
        "threads": _WHOLE,
        "backend": _TEXT,
        "versions": _TEXT,  # JSON: package to version
        "git_commit": _TEXT,
        "task_version": _TEXT,
        "data_hash": _TEXT,
        "fingerprint": _TEXT,  # of the two below together
        "method_fingerprint": _TEXT,
        "task_fingerprint": _TEXT,
        "fold": _WHOLE,  # which test set, where the repeats take turns among disjoint ones
        "held_out": _TEXT,  # what a fold is made of: groups, or stretches of time
        "test_mse_by_state": _TEXT,  # JSON list, each in the state's own unit
        "stress_late_start": _REAL,
        "stress_outliers": _REAL,
        "stress_gap": _REAL,
        "suite": _WHOLE,  # the suite's version; rows of suite 1 have none
        "quantile_loss": _REAL,
        "test_mse_by_group": _TEXT,  # JSON: from each test group's number to its test_mse
        "sealed": _FLAG,  # this and the next two are the task's attributes
        "shaped_methods": _FLAG,
        "caveat": _TEXT,
        "draw": _WHOLE,  # in the search: 0, or 1 and 2 for a point that is tried again
        "uses_physics": _FLAG,
        "test_steps": _WHOLE,  # in all test series together
        "task_config": _TEXT,  # JSON: every parameter of the task
        "task_variant": _TEXT,  # JSON: those of them that the user changed
        "variant": _TEXT,  # JSON: hyperparameters that the user took from the method's own choice
        "curves": _TEXT,  # JSON list: the curves of --vary that it is a point of
        "regime_ami": _REAL,
        "regime_commonest": _REAL,  # the accuracy of always naming the commonest true regime
        "stress_late_start_coverage": _REAL,
        "stress_outliers_coverage": _REAL,
        "stress_gap_coverage": _REAL,
        "processor_model": _TEXT,  # tells apart the processors that share a device_name
    }
)
