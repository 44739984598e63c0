"""The method `lstm_plus`: the strongest single network here, as a baseline."""

from dataclasses import dataclass, field

from benchbench_methods.networks.ensemble import DeepEnsemble


@dataclass
class LSTMPlus(DeepEnsemble):
    """One LSTM between gated layers, with the features and the training of `deep_ensemble`."""

    members: int = field(default=1, init=False)

    # It may spend on its one network nearly all the updates that the ensemble shares among three.
    grid = {"learning_rate": [0.005, 0.015, 0.045], "updates": [600, 1500], "hidden": [32, 48]}
    quick = {"updates": 60}
