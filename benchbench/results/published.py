"""The rows of the published leaderboard, which ship inside the package."""

from importlib.resources import files

import pyarrow as pa

from benchbench.errors import InputError
from benchbench.results import encoding

PACKAGE = "benchbench.published"


def published_tables() -> list[pa.Table]:
    """Read the shipped rows, without writing to the installation."""
    try:
        found = list((files(PACKAGE) / "trials").iterdir())
    except (ModuleNotFoundError, FileNotFoundError):
        found = []
    try:
        tables = [encoding.decode(f.read_bytes()) for f in found if f.name.endswith(".parquet")]
    except (encoding.Damaged, encoding.TooNew) as error:
        raise InputError("the published rows cannot be read. Install benchbench again.") from error
    if not tables:
        raise InputError("this installation has no published rows. Leave out --with-published.")
    return tables
