"""The Transformer's layers against their formulas, written out in full."""

import pytest
import torch

from benchbench_methods.networks import transformer


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(1)
        yield


@pytest.mark.parametrize("steps", [1, 2, 9])
def test_a_token_sums_the_last_few_steps(steps):
    layer, features = transformer._Embedding(4, 5, 3), torch.randn(2, steps, 4)
    expected = layer.bias.detach().repeat(2, steps, 1)
    for t in range(steps):
        for lag in range(min(3, t + 1)):
            expected[:, t] += features[:, t - lag] @ layer.weight[:, :, 2 - lag].T
    torch.testing.assert_close(layer.advance(features, None)[0], expected)


@pytest.mark.parametrize("steps", [1, 4, 5, 14])
def test_attention_by_windows_is_one_banded_attention(monkeypatch, steps):
    monkeypatch.setattr(transformer, "WINDOW", 4)
    block, tokens = transformer._Block(6, heads=2), torch.randn(3, steps, 6)
    queries, keys, values = (part.chunk(2, -1) for part in block.project(tokens).chunk(3, -1))
    lag = torch.arange(steps)[:, None] - torch.arange(steps)
    heads = []
    for query, key, value, slope in zip(queries, keys, values, [1.0, 0.01], strict=True):
        scores = query @ key.mT / 3**0.5 - slope * lag
        heads.append(scores.masked_fill((lag < 0) | (lag > 4), -torch.inf).softmax(-1) @ value)
    mixed = tokens + block.merge(torch.cat(heads, -1))
    torch.testing.assert_close(block.advance(tokens, None)[0], mixed + block.perceptron(mixed))
