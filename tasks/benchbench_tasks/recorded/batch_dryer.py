"""The task `batch_dryer`."""

from pathlib import Path

import pandas as pd

from benchbench import Layout, RecordedTask, Series, Source
from benchbench_tasks.recorded.base import listed, paths
from benchbench_tasks.recorded.batches import batch

SENSORS = {
    "differential_pressure": "DifferentialPressure",
    "pressure": "DryerPressure",
    "agitator_power": "AgitatorPower",
    # The source has these two names the wrong way round: see the card.
    "agitator_speed": "AgitatorTorque",
    "agitator_torque": "AgitatorSpeed",
    "jacket_temperature": "JacketTemperature",
}
STATES = {"temperature": "DryerTemp", "solvent_collected": "CollectorTankLevel"}


class BatchDryer(RecordedTask):
    """The inside of an industrial dryer, from its pressures and machinery. This task is sealed.

    **Columns.** The observations are two pressures, the agitator's power, speed and torque, and
    the jacket's temperature. The states are the temperature inside and the level of solvent in the
    collecting tank. Their scales are 21 and 24, which is about the standard deviation of each. The
    files give no units. The source's names for speed and torque are almost certainly swapped, so
    we swap them back: its "torque" has a speed controller's tag, and is 8 or 32 in 86% of rows.

    **Derivation.** A step is a row of the plant's log, and a series is a whole batch, of 89 to 201
    steps. The set points and the clock are left out. The groups are the 71 batches.

    **What makes it hard.** A batch passes through phases of uneven length, and the amount of
    solvent differs from batch to batch. Every batch follows one recipe, so a model can learn the
    recipe: a good score does not show that it would follow another.

    **Source and citation.** García-Muñoz, *Batch process improvement using latent variable
    methods*, PhD thesis, McMaster University, 2004, from the copy at
    github.com/kgdunn/process-improve. **Terms.** That copy is under the MIT licence.
    """

    source = Source(
        "kgdunn/process-improve",
        "21898be3618a3736cd6c29b414cc9a40cbb03ff8",
        listed("batch_dryer"),
        "MIT licence. © 2019-2026 Kevin Dunn. Cite García-Muñoz, Batch process improvement using "
        "latent variable methods, McMaster University, 2004.",
    )
    data_layout = Layout(state_scales=(21.0, 24.0))
    observation_names = tuple(SENSORS)
    state_names = tuple(STATES)
    sealed = True

    def derive(self, folder: Path) -> list[Series]:
        (path,) = paths(self.source, folder, ".csv")
        sensors, states = list(SENSORS.values()), list(STATES.values())
        return [
            batch([(rows[sensors].to_numpy(), rows[states].to_numpy())])
            for _, rows in pd.read_csv(path).groupby("batch_id")
        ]
