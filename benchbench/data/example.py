"""Writing an example of the gallery: its log, and its physics file if it has one."""

from importlib.resources import files
from itertools import compress
from pathlib import Path

from benchbench.data import gallery
from benchbench.equations.document import suggestion
from benchbench.errors import InputError, warn
from benchbench.files import PathName, check_output, write_output


def write_example(path: PathName, seed: int = 0, name: str = "room") -> Path | None:
    """Write an example's log to `path`, unless other data is there.

    The names are room, car, orientation, rocket, thermal and battery. All but the first have
    physics, which go beside the log with the ending `.toml`. Return that file's path.
    """
    if name not in gallery.EXAMPLES:
        advice = (
            suggestion(name, gallery.EXAMPLES) or f" Choose from {', '.join(gallery.EXAMPLES)}."
        )
        raise InputError(f"there is no example named {name!r}.{advice}")
    target, rows = check_output(path), list(gallery.rows_of(name, seed))
    logged = [not heading.startswith("true ") for heading in rows[0]]
    content = "".join(",".join(map(str, compress(row, logged))) + "\n" for row in rows).encode()
    if _holds_other(target, content):
        raise InputError(f"{path} exists and holds something else. Use another name.")
    if target.suffix.lower() == ".toml":
        raise InputError(f"{path} would hold the log, so give it the ending .csv.")
    write_output(path, content)
    if not gallery.EXAMPLES[name].has_physics:
        return None
    physics, text = Path(path).with_suffix(".toml"), (files(gallery) / f"{name}.toml").read_bytes()
    if _holds_other(check_output(physics), text):
        warn(f"{physics} holds other equations than the example's, and is left as it is.")
    else:
        write_output(physics, text)
    return physics


def _holds_other(path: Path, content: bytes) -> bool:
    return path.exists() and path.stat().st_size > 0 and path.read_bytes() != content
