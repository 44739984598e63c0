import enum
import json
from dataclasses import dataclass, field

import numpy as np
import pytest
import torch
from torch import nn

import benchbench
from benchbench import Estimate, InputError, Method
from benchbench.contracts.state import Packer, Unpacker


def round_trip(values):
    packer = Packer(Method)
    text = json.dumps(packer.pack_all(values), allow_nan=False)
    return Unpacker(Method, packer.tensors, torch.device("cpu")).unpack_all(json.loads(text))


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        2**70,
        float("inf"),
        float("nan"),
        "ß",
        (1, [2.5, {3: "a"}]),
        {"tensor": "only a key"},
        {1, 2},
        np.float64(0.1),
        np.int16(3),
        np.arange(6.0).reshape(2, 3).T,
        torch.arange(6).reshape(2, 3).T,
        torch.tensor(1.5, dtype=torch.bfloat16),
        torch.Size([2, 3]),
        torch.float16,
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_come_back_with_their_type(value):
    back = round_trip({"value": value})["value"]
    assert type(back) is type(value) and repr(back) == repr(value)


def test_tied_weights_stay_tied():
    first, second = nn.Linear(2, 2), nn.Linear(2, 2)
    second.weight = first.weight
    back = round_trip({"first": first, "second": second})
    assert back["first"].weight is back["second"].weight
    assert torch.equal(back["first"].weight, first.weight)


@pytest.mark.parametrize("name", ["GraphModule", "RecursiveScriptModule", "Popen"])
def test_only_plain_modules_can_be_named(name):
    with pytest.raises(ValueError, match="no torch module"):
        Unpacker(Method, {}, "cpu").unpack_all({"x": {"module": ["torch.fx", name, {"dict": []}]}})


class Recurrent(nn.Module):
    def __init__(self, size):
        super().__init__()
        self.memory = nn.LSTM(size, 4, batch_first=True)
        self.block = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
        self.head = nn.Sequential(nn.Dropout(0.5), nn.Linear(4, 1))

    def forward(self, observations):
        hidden = self.memory(observations)[0]
        return self.head(self.block(hidden.flatten(0, 1)[:, None]).view_as(hidden))


class Side(enum.Enum):
    UP, DOWN = 1, -1


@dataclass
class Network(Method):
    epochs: int = 2
    squash: type = nn.Tanh
    side: Side = Side.UP
    losses: list = field(default_factory=list, init=False)

    def fit(self, train, validation, context):
        self.centre = train.states.numpy().mean()
        self.network = Recurrent(train.observations.shape[-1])
        self.optimiser = torch.optim.SGD(self.network.parameters(), 0.01)
        for _ in range(self.epochs):
            loss = self.network(train.observations[:2]).square().mean()
            loss.backward()
            self.optimiser.step()
            self.losses.append(loss.item())
        self.network.eval()

    def filter(self, observations, context):
        return Estimate(self.side.value * self.squash()(self.network(observations)) + self.centre)


def test_a_network_built_in_fit_saves_unchanged(room, tmp_path):
    fitted = benchbench.fit(room, Network, tmp_path / "m", overrides={"side": "DOWN"}, seed=3)
    loaded = benchbench.load_model(tmp_path / "m", Network)
    observations = np.linspace(-2, 2, 14).reshape(7, 2)
    assert torch.equal(loaded.filter(observations).mean, fitted.filter(observations).mean)
    assert loaded.description == fitted.description
    assert loaded.method.losses == fitted.method.losses


def test_an_attribute_that_cannot_be_saved_is_named_before_the_real_training(room, tmp_path):
    sizes = []

    class Closure(Method):
        def fit(self, train, validation, context):
            sizes.append(len(train))
            self.predict = lambda observations: observations[..., :1]

        def filter(self, observations, context):
            return Estimate(self.predict(observations))

    with pytest.raises(InputError, match=r"'predict' is of type function.*get_state"):
        benchbench.fit(room, Closure, tmp_path / "m", seed=3)
    assert sizes == [8] and not list(tmp_path.iterdir())


def test_a_state_that_leaves_something_out_is_not_saved(room, tmp_path):
    class Forgetful(Method):
        level = 0.0

        def fit(self, train, validation, context):
            self.level = train.states.mean()

        def filter(self, observations, context):
            return Estimate(0 * observations[..., :1] + self.level)

        def get_state(self):
            return {}

    with pytest.raises(InputError, match="gives other estimates"):
        benchbench.fit(room, Forgetful, tmp_path / "m", seed=3)
    assert not list(tmp_path.iterdir())
