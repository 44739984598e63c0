"""What `export` writes and refuses, and what the demo does with bad lines."""

import subprocess
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench import InputError
from benchbench.cli import main
from benchbench.errors import RunError
from benchbench.export import check, folder
from benchbench.export.source import literal
from benchbench_methods.gaussian.method import IMM


def feed(demo, text):
    return subprocess.run([demo], input=text.encode(), capture_output=True)


def test_the_command_writes_a_checked_folder_and_says_its_sizes(
    model_of, demo_of, tmp_path, capsys
):
    model_of("switching-lstm").save(tmp_path / "a.model")
    out = tmp_path / "out"
    assert main(["export", str(tmp_path / "a.model"), "--out", str(out)]) == 0
    said = capsys.readouterr().out
    assert "agrees with Python" in said
    (out / "demo.c").write_text(
        '#include <stdio.h>\n#include "filter.h"\n'
        'int main(void) { printf("%zu", sizeof(bb_filter)); }'
    )
    check.build(check.find_compiler(), out, out / "size")
    assert f"State: {int(feed(out / 'size', '').stdout):,} bytes" in said


def test_without_a_compiler_the_folder_is_written_unchecked(model_of, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    assert model_of("switching-lstm").export(tmp_path).agreement is None
    assert (tmp_path / "filter.c").exists()


def test_c_that_differs_from_python_is_not_written(model_of, demo_of, tmp_path, monkeypatch):
    def spoilt(model, describe=folder.describe):
        reading = replace(model.reading, state_offsets=(0.02,))
        return describe(replace(model, description=replace(model.description, reading=reading)))

    monkeypatch.setattr(folder, "describe", spoilt)
    with pytest.raises(RunError, match="differs from Python"):
        model_of("switching-lstm").export(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_an_earlier_export_is_replaced(model_of, tmp_path):
    model = model_of("switching-lstm")
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="not from an earlier export"):
        model.export(tmp_path, check=False)
    with pytest.raises(InputError, match="is a file"):
        model.export(tmp_path / "README.md", check=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    model.export(tmp_path / "out", check=False)
    model_of("switching-imm").export(tmp_path / "out", check=False)
    assert "linear_step" in (tmp_path / "out" / "parameters.h").read_text()


def test_names_are_only_quoted_in_the_readme(model_of, tmp_path):
    model, name = model_of("switching-imm"), "*/ exit(1); /*\n# {wild} <b>"
    described = replace(model.description, observation_names=(name,), state_names=(name,))
    replace(model, description=described).export(tmp_path, check=False)
    lines = [line for path in tmp_path.iterdir() for line in path.read_text().splitlines()]
    assert [line for line in lines if "{wild}" in line] == [
        r'    0  "*/ exit(1); /*\n# {wild} <b>"'
    ] * 2


def test_other_methods_and_subclasses_are_refused(model_of, tmp_path):
    class Mine(IMM):
        pass

    for model in (model_of("switching-mamba"), replace(model_of("switching-imm"), method=Mine())):
        with pytest.raises(InputError, match="cannot be exported.*kalman"):
            model.export(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "path, key, value",
    [
        ((), "extra", 0.0),
        (("decision",), "extra", np.ones(2)),
        (("members",), "extra", [{"kind": "IMM"}]),
        (("members", "imm", 0), "kind", "extra"),
        (("members", "imm", 0, "state", "parameters", "model", "gate"), "extra", 1),
        (("members", "rlpf_em", 0, "state", "parameters", "model", "parts", "weights"), "extra", 1),
    ],
)
def test_a_stored_value_that_the_c_lacks_is_refused(model_of, monkeypatch, path, key, value):
    model = model_of("switching-auto")
    state = deepcopy(model.method.get_state())
    place = state["parameters"]["model"]
    for name in path:
        place = place[name]
    place[key] = value
    monkeypatch.setattr(model.method, "get_state", lambda: state)
    with pytest.raises(InputError, match="no C for .*extra"):
        folder.describe(model)


def test_a_way_of_reading_that_the_c_lacks_is_refused(model_of):
    model = model_of("driven-deep_ensemble")
    reading = replace(model.reading, layout=replace(model.reading.layout, state_pairs=(0,)))
    with pytest.raises(InputError, match="no C for reading.layout.state_pairs"):
        folder.describe(replace(model, description=replace(model.description, reading=reading)))


@pytest.mark.parametrize(
    "line, problem",
    [
        ("1,1,20,3,0", "not after"),
        ("1e7,1,20,3,0", "leaps"),
        (",1,20,3,0", "needs its time"),
        ("1.5,inf,20,3,0", "not finite"),
    ],
)
def test_a_refused_step_leaves_the_filter_as_it_was(demo_of, line, problem):
    demo = demo_of("driven-deep_ensemble", False)
    sound = feed(demo, "1,1,20,3,0\n2,2,30,5,1\n").stdout.splitlines()
    done = feed(demo, f"1,1,20,3,0\n{line}\n2,2,30,5,1\n")
    assert done.returncode == 2 and problem in done.stderr.decode()
    assert done.stdout.splitlines() == [sound[0], b",".join([b"nan"] * 6), sound[1]]


@pytest.mark.parametrize(
    "line", ["time,a,b,c,d", "1,2,3,4", "1,2,3,4,5,6", "1,2x,3,4,5", "1" * 9000]
)
def test_the_demo_stops_at_a_line_that_it_cannot_read(demo_of, line):
    done = feed(demo_of("driven-deep_ensemble", False), f"{line}\n")
    assert (done.returncode, done.stdout) == (2, b"") and b"line 1" in done.stderr


def test_the_demo_reads_a_file_as_a_spreadsheet_saves_it(demo_of):
    demo = demo_of("driven-deep_ensemble", False)
    clean = feed(demo, "1,1,,3,0\n2,,30,5,")
    assert len(clean.stdout.splitlines()) == 2
    assert feed(demo, "\ufeff1, 1 , ,3,0\r\n2,NaN,30,5,\r\n\r\n").stdout == clean.stdout


@settings(max_examples=30)
@given(st.floats(allow_nan=False, allow_infinity=False, width=32), st.floats(-1e300, 1e300))
def test_a_number_is_written_exactly(single, double):
    text = literal(np.float32(single))
    assert np.float32(text.removesuffix("f")) == single and set(text) & set(".e")
    assert float(literal(np.float64(double))) == double


TWO_MODELS = r"""
#include <stdio.h>
#include "one/filter.h"
#include "two/filter.h"

int main(void) {
    static lstm_filter one;
    static Right_filter two;
    lstm_estimate first;
    Right_estimate second;
    double few[LSTM_INPUTS] = {0.5}, many[RIGHT_INPUTS] = {1, 20, 3, 0};
    lstm_start(&one), Right_start(&two);
    if (lstm_step(&one, 0, few, &first) != LSTM_OK) return 1;
    if (Right_step(&two, 1, many, &second) != RIGHT_OK) return 1;
    printf("%.9g %.9g", first.mean[0], second.mean[RIGHT_STATES - 1]);
}
"""


def compile_c(*words):
    compiler = check.find_compiler() or pytest.skip("needs a C compiler")
    return subprocess.run([*compiler, "-std=c99", *words], capture_output=True, text=True)


def test_two_models_with_prefixes_share_one_source_file(model_of, tmp_path):
    one, two = model_of("switching-lstm"), model_of("driven-kalman")
    one.save(tmp_path / "a.model")
    # The C of this model has a function of its own called lstm_step.
    words = ["--out", str(tmp_path / "one"), "--no-check", "--prefix", "lstm"]
    assert main(["export", str(tmp_path / "a.model"), *words]) == 0
    two.export(tmp_path / "two", check=False, prefix="Right")
    (tmp_path / "main.c").write_text(TWO_MODELS)
    sources = [tmp_path / name for name in ("main.c", "one/filter.c", "two/filter.c")]
    assert compile_c(*sources, "-Werror", "-lm", "-o", tmp_path / "both").stderr == ""
    expected = [one.stream().step([0.5]).mean, two.stream().step([1, 20, 3, 0], 1).mean[..., -1]]
    found = map(float, feed(tmp_path / "both", "").stdout.split())
    assert list(found) == pytest.approx([each.item() for each in expected], rel=1e-4)
    assert "Right_start(&filter)" in (tmp_path / "two" / "README.md").read_text()
    with pytest.raises(InputError, match="a name that C allows"):
        two.export(tmp_path / "three", prefix="left-arm")


def test_two_models_without_prefixes_do_not_compile_together(model_of, tmp_path):
    for place, name in (("one", "switching-lstm"), ("two", "driven-kalman")):
        model_of(name).export(tmp_path / place, check=False)
    (tmp_path / "main.c").write_text('#include "one/filter.h"\n#include "two/filter.h"\n')
    done = compile_c("-fsyntax-only", tmp_path / "main.c")
    assert done.returncode and "--prefix" in done.stderr


@pytest.mark.parametrize(
    ("macro", "value", "named"), [("INT_MAX", 32767, "an int"), ("DBL_MANT_DIG", 24, "a double")]
)
def test_a_target_with_a_short_type_is_refused(model_of, tmp_path, macro, value, named):
    model_of("switching-lstm").export(tmp_path, check=False)
    (tmp_path / "main.c").write_text(
        f"#include <float.h>\n#include <limits.h>\n#undef {macro}\n#define {macro} {value}\n"
        '#include "filter.h"\n'
    )
    done = compile_c("-fsyntax-only", tmp_path / "main.c")
    assert done.returncode and f"needs {named}" in done.stderr


def test_a_filter_with_no_randomness_is_allowed_only_rounding(model_of, demo_of):
    model = model_of("boat-ekf")
    rows = check.made_up_rows(model, folder.describe(model))
    found = check.compare(model, demo_of("boat-ekf", False), rows, runs=2)
    assert found.difference <= found.allowed == check.ROUNDING
