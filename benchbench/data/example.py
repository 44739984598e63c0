"""A small data file to try: a room with a heater that is on or off."""

import numpy as np

from benchbench.errors import InputError
from benchbench.files import PathName, check_output, write_output

SERIES = 40
SHORTEST, LONGEST = 40, 60
HEADER = "series_id,observation_1 (degC),observation_2 (A),state_1 (degC)"


def example_csv(seed: int = 0) -> str:
    """Simulate a room's temperature, a poor thermometer and the heater's current, with gaps."""
    # Unlike a Generator's, this stream never changes with NumPy's version.
    random = np.random.RandomState(int(seed) % 2**32)
    lines = [HEADER]
    for day in range(1, SERIES + 1):
        heating, temperature = random.rand() < 0.5, random.normal(19.0, 2.0)
        for _ in range(random.randint(SHORTEST, LONGEST + 1)):
            heating ^= random.rand() < 0.08
            target, rate = (26.0, 0.15) if heating else (14.0, 0.08)
            temperature += rate * (target - temperature) + random.normal(0.0, 0.15)
            readings = random.normal(temperature, 1.5), random.normal(5.0 if heating else 2.0, 1.0)
            cells = ["" if random.rand() < 0.02 else f"{reading:.2f}" for reading in readings]
            lines.append(",".join([f"day-{day:02}", *cells, f"{temperature:.2f}"]))
    return "\n".join(lines) + "\n"


def write_example(path: PathName, seed: int = 0) -> None:
    """Write the example to `path`, unless other data is there."""
    target, content = check_output(path), example_csv(seed).encode()
    if target.exists() and target.stat().st_size and target.read_bytes() != content:
        raise InputError(f"{path} exists and holds something else. Use another name.")
    write_output(path, content)
