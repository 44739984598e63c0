from xml.etree import ElementTree

import numpy as np
import pytest

import benchbench
from benchbench import InputError
from benchbench.models.plots.usage import Usage, match_labels


def texts(path):
    return [element.text for element in ElementTree.parse(path).findall(".//{*}text")]


@pytest.fixture(scope="module")
def usages(relabelled):
    task, sample = relabelled.origin
    truth = Usage.decode(task.true_model(), sample.series, sample.regimes)
    return truth, Usage.decode(relabelled.method.fitted_model(), sample.series)


def test_a_relabelled_true_model_is_matched_to_the_truth(usages):
    truth, learned = usages
    assert match_labels(truth, learned) == {2: 0, 0: 1, 1: 2}
    chain = [[0.8, 0.2, 0.0], [0.0, 0.9, 0.1], [0.3, 0.0, 0.7]]
    np.testing.assert_allclose(learned.switches, chain, atol=1e-4)


def test_a_curve_is_the_regimes_function_over_the_range_it_is_used_in(usages):
    truth, learned = usages
    sweep, means = learned.curve("dynamics", 0, across=1)
    np.testing.assert_allclose(means[:, 1], -0.4 * sweep + 3, atol=1e-5)
    used = truth.points("dynamics", 2)[0][:, 1].numpy()
    assert np.mean((sweep[0] <= used) & (used <= sweep[-1])) == pytest.approx(0.98, abs=0.01)


def test_the_picture_has_every_part(relabelled, tmp_path):
    benchbench.plot_model(relabelled, tmp_path / "model.svg")
    found = texts(tmp_path / "model.svg")
    assert found.count("Dynamics") == found.count("Observation") == 2
    parts = {"Learned switching, %", "True switching, %", "true curve", "90% band", "true regime"}
    assert parts <= set(found)


def test_names_stay_text_in_a_plot(doubler, tmp_path):
    name = r"$\frac{a$ <b> 步"
    rows = f"series_id,observation_1,observation_2\n{name},1,2\n{name},2,3\nbell\a,1,1\n"
    (tmp_path / "in.csv").write_text(rows, encoding="utf-8")
    benchbench.filter_file(doubler, tmp_path / "in.csv", plot=tmp_path / "plot.svg")
    assert {name, "bell"} <= set(texts(tmp_path / "plot.svg"))


def test_a_loaded_model_is_drawn_over_the_task_it_is_given(ridge_file, ridge, room, tmp_path):
    model = benchbench.load_model(ridge_file, ridge)
    with pytest.raises(InputError, match="holds no data"):
        benchbench.plot_model(model, tmp_path / "model.png")
    with pytest.raises(InputError, match="the task has 1 observations"):
        benchbench.plot_model(model, tmp_path / "model.png", "markov")
    with pytest.raises(InputError, match="must end in"):
        benchbench.plot_model(model, tmp_path / "model.doc", room)
    benchbench.plot_model(model, tmp_path / "model.png", room)
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")
