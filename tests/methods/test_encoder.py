"""The learned sensor in front of `rlpf_lambda`."""

from dataclasses import replace

import pytest
import torch

from benchbench import Context, Layout, Protocol, Series
from benchbench_methods.paper import RLPFLambda
from benchbench_methods.rlpf.encoder import Encoder, features

PROTOCOL = Protocol(particles=64, test_particles=200)
CONTEXT = Context(seed=1, protocol=PROTOCOL, layout=Layout(controls=1), horizons=(2,))
NAN = torch.nan


def disturbed(seed):
    """A slow walk, whose sensor is thrown off by the size of a known input."""
    generator = torch.Generator().manual_seed(seed)
    start, moves, noise, inputs = torch.randn(4, 20, 30, 1, generator=generator)
    x = start[:, :1] + 0.2 * moves.cumsum(1)
    return Series(torch.cat([x + 2 * inputs.abs() + 0.05 * noise, inputs], -1), x)


@pytest.fixture(scope="module")
def fitted():
    methods = {kind: RLPFLambda(epochs=6, encoder=kind) for kind in ("none", "state", "motion")}
    for method in methods.values():
        method.fit(disturbed(1), disturbed(2), replace(CONTEXT))
    return methods


def test_features_hold_a_dense_column_and_count_no_change_across_a_gap():
    column = torch.tensor([NAN, 1.0, 3.0, NAN, 7.0, 8.0])
    found = features(column[None, :, None].expand(1, 6, 2), torch.tensor([1.0, 0.0]), {})[0].T
    assert found[0].tolist() == [0, 1, 3, 3, 7, 8] and found[1].tolist() == [0, 1, 3, 0, 7, 8]
    assert found[2::2].tolist() == [[0, 0, 2, 0, 0, 1], [0, 0, 0, 2, 0, 0], [1, 0, 0, 1, 0, 0]]


@pytest.mark.parametrize("kind", ["state", "motion"])
def test_it_undoes_an_input_that_acts_nonlinearly(fitted, kind):
    test = disturbed(3)
    estimates = [fitted[name].filter(test.observations, CONTEXT) for name in (kind, "none")]
    ours, plain = ((each.mean - test.states).square().mean() for each in estimates)
    assert ours < 0.5 * plain
    assert estimates[0].log_likelihood is None and estimates[1].log_likelihood is not None


@pytest.mark.parametrize("kind", ["state", "motion"])
def test_a_saved_model_and_a_resumed_stream_give_the_same_estimates(fitted, kind):
    rows, copy = disturbed(3).observations[:2, :12].clone(), RLPFLambda()
    rows[0, 4:7, 0] = NAN
    copy.set_state(fitted[kind].get_state(), replace(CONTEXT))
    stream, means = copy.stream(CONTEXT), []
    for row in rows.unbind(1):
        means.append(stream.step(row).mean)
        state, stream = stream.get_state(), copy.stream(CONTEXT)
        stream.set_state(state, CONTEXT)
    whole = fitted[kind].filter(rows, CONTEXT).mean
    torch.testing.assert_close(torch.cat(means, 1), whole, atol=1e-3, rtol=0)


def test_an_empty_row_gives_no_reading_and_a_wild_one_no_wild_move():
    x = torch.randn(10, 30, 1, generator=torch.Generator().manual_seed(1)).cumsum(1) / 4
    encoder = Encoder.fit(Series(x, x), Series(x, x), True, 5, Context(seed=1))
    rows = torch.tensor([0.0, 0.1, NAN, 0.0, 1e30])[None, :, None]
    readings, moves = encoder.encode(rows, {})[0].T
    assert readings.isnan().tolist() == [False, False, True, False, False]
    assert moves[1:3].tolist() == pytest.approx([0.1, 0], abs=0.01)
    assert moves[4] == x.diff(dim=1).abs().max()


def test_an_unknown_encoder_is_refused():
    with pytest.raises(ValueError, match="encoder must be none, state or motion"):
        RLPFLambda(encoder="both")
