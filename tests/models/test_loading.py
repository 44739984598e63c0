import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import save_file

import benchbench
from benchbench import InputError
from benchbench.models import container

FIXTURES = Path(__file__).parent / "format_1"


@pytest.mark.filterwarnings("error:Layers has changed")
@pytest.mark.parametrize("name", ["layers", "lstm", "rlpf_lambda", "rlpf_em"])
def test_a_format_1_file_still_gives_its_recorded_estimates(name):
    recorded = json.loads((FIXTURES / f"{name}.json").read_text())
    method = recorded["method"] and f"{FIXTURES}/{recorded['method']}"
    model = benchbench.load_model(FIXTURES / f"{name}.model", method, backend="torch")
    mean = model.filter(recorded["observations"]).mean[0]
    np.testing.assert_allclose(mean, recorded["mean"], atol=recorded["tolerance"])


@pytest.mark.filterwarnings("ignore:.* has changed")
@pytest.mark.parametrize("name", ["linear", "imm", "deep_ensemble", "auto"])
def test_a_format_2_file_remembers_its_clock_controls_angles_offsets_and_codes(name):
    folder = FIXTURES.with_name("format_2")
    recorded = pd.read_csv(folder / "estimates.csv")
    estimates = benchbench.filter_file(folder / f"{name}.model", folder / "estimates.csv")
    for state in ("north", "heading"):
        np.testing.assert_allclose(estimates[state], recorded[f"{name} {state}"], rtol=0, atol=1e-3)


EVERY_METHOD = FIXTURES.with_name("format_2") / "every_method"


@pytest.mark.filterwarnings("ignore::benchbench.errors.DataWarning")
@pytest.mark.parametrize("backend", ["torch", "auto"])
@pytest.mark.parametrize("name", sorted(path.stem for path in EVERY_METHOD.glob("*.model")))
def test_every_method_of_format_2_gives_its_estimates_and_so_does_its_new_file(
    name, backend, tmp_path
):
    recorded = pd.read_parquet(EVERY_METHOD / "estimates.parquet")
    recorded = recorded[(recorded.model == name) & (recorded.backend == backend)]
    benchbench.load_model(EVERY_METHOD / f"{name}.model").save(tmp_path / "new.model")
    for path in (EVERY_METHOD / f"{name}.model", tmp_path / "new.model"):
        model = benchbench.load_model(path, backend=backend)
        table = benchbench.filter_file(model, EVERY_METHOD / f"{name.partition('-')[0]}.csv")
        # Those bands of an angle were too narrow wherever the angle was unsure.
        corrected = recorded.variable.str.fullmatch("state_2_(lower|upper|variance)")
        for column, own in recorded[~corrected].groupby("variable"):
            if name.endswith("-auto") and "forecast" in column:
                # Those came from one model of a member, which was a fault. `test_auto` holds them.
                assert np.isfinite(table[column]).all()
                continue
            # Angles are now coded in float64, and that rounding can turn one path of a forecast.
            paths = name == "driven-rlpf_lambda" and "forecast" in column
            slack = 1e-3 if paths else 1e-4
            np.testing.assert_allclose(table[column], own.value, slack, slack, err_msg=column)


def test_a_loaded_particle_filter_steps_to_the_estimates_of_the_whole_series():
    recorded = json.loads((FIXTURES / "rlpf_lambda.json").read_text())
    stream = benchbench.load_model(FIXTURES / "rlpf_lambda.model", backend="torch").stream()
    means = [stream.step(observation).mean[0, 0] for observation in recorded["observations"]]
    np.testing.assert_allclose(means, recorded["mean"], atol=recorded["tolerance"])


def test_an_unpackaged_method_must_be_given(ridge_file, ridge):
    with pytest.raises(InputError, match="--method FILE.py:Ridge"):
        benchbench.load_model(ridge_file)
    assert benchbench.load_model(ridge_file, ridge).description.config == {"penalty": 1.0}
    with pytest.raises(InputError, match="fitted with Ridge, not LSTM"):
        benchbench.load_model(ridge_file, "lstm")


def test_an_edited_method_is_warned_of(ridge_file, ridge, tmp_path):
    source = Path(ridge.removesuffix(":Ridge")).read_text()
    (tmp_path / "edited.py").write_text(source.replace("mean=obs", "mean=2 * obs"))
    with pytest.warns(UserWarning, match="Ridge has changed"):
        benchbench.load_model(ridge_file, f"{tmp_path}/edited.py:Ridge")


@pytest.mark.parametrize("name", ["marker.py:Ridge", "marker:Ridge"])
def test_a_module_that_the_file_names_is_not_imported(name, ridge_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("marker.py").write_text("open('imported', 'w').close()")
    document, tensors, _ = container.read(ridge_file)
    Path("m").write_bytes(container.encode(document | {"method": name, "installed": True}, tensors))
    with pytest.raises(InputError, match="holds no code"):
        benchbench.load_model("m")
    assert not Path("imported").exists()


def test_no_changed_or_cut_byte_goes_unnoticed(ridge_file, tmp_path):
    content, path = ridge_file.read_bytes(), tmp_path / "m"
    for position in [*range(0, len(content), 13), len(content) - 1]:
        flipped = bytearray(content)
        flipped[position] ^= 0x40
        for damaged in (flipped, content[:position]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="damaged|not a benchbench model"):
                container.read(path)
    path.write_bytes(content[:-3])
    with pytest.raises(InputError, match="damaged or cut short"):
        benchbench.load_model(path)


def test_foreign_newer_and_absent_files_are_told_apart(room, tmp_path):
    save_file({"weights": torch.ones(2)}, tmp_path / "other")
    torch.save({"weights": torch.ones(2)}, tmp_path / "pickle")
    for path in (room, tmp_path / "other", tmp_path / "pickle"):
        with pytest.raises(InputError, match="not a benchbench model"):
            benchbench.load_model(path)
    save_file({}, tmp_path / "newer", {"benchbench_format": "5"})
    with pytest.raises(InputError, match="format 5.*newer benchbench"):
        benchbench.load_model(tmp_path / "newer")
    with pytest.raises(InputError, match="No such file"):
        benchbench.load_model(tmp_path / "absent")


def test_a_model_file_holds_no_path(ridge_file, tmp_path_factory):
    assert str(tmp_path_factory.getbasetemp()).encode() not in ridge_file.read_bytes()
