"""Writing the folder of an exported filter."""

import json
import re
import zlib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from benchbench.errors import InputError, RunError
from benchbench.export import check as checking
from benchbench.export.coding import OwnColumns
from benchbench.export.frame import Fitted, frame
from benchbench.export.methods import NAMES, method_part, name_of
from benchbench.export.source import Definitions, Struct, macros, parts_of, regime_count
from benchbench.export.stored import Stored, Unsupported
from benchbench.files import PathName, check_output, write_output

_ALWAYS = ("filter.h", "filter.c", "part.h", "demo.c")
_MARK = "/* Written by `benchbench export`. */\n"


@dataclass(frozen=True)
class Export:
    """What `Model.export` wrote."""

    folder: Path
    parameter_bytes: int
    """Of constants, which may lie in flash. On a given target they take at most about this."""
    state_bytes: int
    """The size of one `bb_filter`, with its working space."""
    agreement: checking.Agreement | None
    """Of the C with the stream, if they were compared."""


def export(model: Fitted, folder: PathName, check: bool = True, prefix: str = "bb") -> Export:
    """Write the filter as C99, or raise and write nothing."""
    if not (isinstance(prefix, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix)):
        raise InputError(
            f"--prefix is {prefix!r}. It needs a name that C allows, such as left_arm: a letter, "
            "and then letters, digits and underscores."
        )
    target, root = Path(folder), describe(model)
    texts, parameter_bytes, state_bytes = _texts(model, root, prefix.rstrip("_"))
    _check_folder(target, list(texts))
    compiler = checking.find_compiler() if check else None
    agreement = _check(model, root, texts, compiler) if compiler else None
    for name, text in texts.items():
        write_output(target / name, text.encode())
    return Export(target, parameter_bytes, state_bytes, agreement)


def describe(model: Fitted) -> Struct:
    """Gather the parameters of the C, or refuse a model that holds more than it implements."""
    method, name = model.method, name_of(model.method)
    if name is None:
        raise InputError(
            f"{model.description.method} cannot be exported. There is C for these methods, and "
            f"not for their subclasses: {', '.join(sorted(NAMES.values()))}."
        )
    state, reading = Stored(method.get_state(), name), Stored(model.reading, "reading")
    names = model.description.input_names, model.description.state_names
    columns = OwnColumns(model.reading.layout, *map(len, names))
    try:
        root = frame(model, reading, method_part(name, state, method, model.context, columns))
        if unread := [*state.unread(), *reading.unread()]:
            raise Unsupported(", ".join(unread[:3]))
    except Unsupported as error:
        raise InputError(
            f"this model cannot be exported, since there is no C for {error}. Without that, the "
            "C would give other estimates than the model."
        ) from None
    return root


def _texts(model: Fitted, root: Struct, prefix: str) -> tuple[dict[str, str], int, int]:
    """Make each file's text, and count the bytes of the parameters and of the state."""
    parts, definitions = list(parts_of(root)), Definitions()
    whole = f"static const Frame frame = {definitions.initialiser(root, 'frame')};"
    layout, states = model.reading.layout, len(model.description.state_names)
    sizes = {
        "HAS_CLOCK": int(model.reading.clock is not None),
        "INPUTS": len(model.description.input_names),
        "STATES": states,
        "REGIMES": regime_count(root),
        "MOST_STATES": states + len(layout.state_angles) + 6 * len(layout.state_quaternions),
        "INTAKE_NUMBERS": root.fields["intake"].size,
        "STATE_NUMBERS": sum(part.state for part in parts),
        "WORK_NUMBERS": max(1, definitions.work, *(part.work for part in parts)),
        "PARTICLE_NUMBERS": 1 + sum(part.particles for part in parts),  # C has no empty arrays
    }
    kept = (
        6 + sizes["INTAKE_NUMBERS"] + sizes["STATE_NUMBERS"] + (sizes["PARTICLE_NUMBERS"] + 1) // 2
    )
    state_bytes = 8 * (kept * (1 + sizes["HAS_CLOCK"]) + sizes["WORK_NUMBERS"])

    needed = list(dict.fromkeys(name for part in parts for name in part.files))
    includes = "".join(f'#include "{name}"\n' for name in needed)
    sources = files("benchbench.export") / "c"
    texts = {
        "sizes.h": _sizes_header(sizes),
        "parameters.h": f"{_MARK}{macros(root)}{includes}\n{definitions}\n{whole}\n",
        **{name: (sources / name).read_text("utf-8") for name in (*_ALWAYS, *needed)},
    }
    texts = _prefixed(texts | {"README.md": (sources / "README.md").read_text("utf-8")}, prefix)
    texts["README.md"] = texts["README.md"].format(
        method=name_of(model.method),
        time=_time(model),
        inputs=_listed(model.description.input_names),
        states=_listed(model.description.state_names),
        regimes=_regimes(model.description.regime_names, sizes["REGIMES"]),
        parameter_bytes=definitions.bytes,
        state_bytes=state_bytes,
    )
    return texts, definitions.bytes, state_bytes


def _sizes_header(sizes: dict[str, int]) -> str:
    """Two headers with the same names and other sizes would overrun a buffer, so they clash."""
    lines = "".join(f"#define BB_{name} {size}\n" for name, size in sizes.items())
    digest = zlib.crc32(lines.encode()) >> 1
    return (
        f"{_MARK}#if defined(BB_SIZES) && BB_SIZES != {digest}\n"
        '#error "Two exported models have the same names. Give each its own --prefix."\n'
        f"#endif\n#define BB_SIZES {digest}\n{lines}"
    )


def _prefixed(texts: dict[str, str], prefix: str) -> dict[str, str]:
    """Rename all that the headers declare. An inner name that would then clash gives way."""
    public = set(re.findall(r"\b(?:bb|BB)_\w+", texts["filter.h"] + texts["sizes.h"]))
    names = {old: (prefix if old[0] == "b" else prefix.upper()) + old[2:] for old in public}
    names = {new: f"inner_{new}" for new in names.values()} | names
    pattern = re.compile(rf"\b(?:{'|'.join(names)})\b")
    return {name: pattern.sub(lambda found: names[found[0]], text) for name, text in texts.items()}


def _listed(names: tuple[str, ...]) -> str:
    """Quote each name on a line of a code block, where it cannot be taken for markup."""
    quoted = (json.dumps(name, ensure_ascii=not name.isprintable()) for name in names)
    return "\n".join(f"    {at}  {name}" for at, name in enumerate(quoted))


def _regimes(names: tuple[str, ...], count: int) -> str:
    if not count:
        return "The model has no regimes."
    listed = _listed(names or tuple(f"regime_{number + 1}" for number in range(count)))
    return f"The regimes, whose probabilities are in `estimate.regimes`:\n\n{listed}"


def _time(model: Fitted) -> str:
    clock = model.reading.clock
    if clock is None:
        return "The model has no clock, so a line has no time, and each call is one step."
    rule = "Absent ticks are bridged, and a missing time is the next tick."
    return (
        "The time comes first on a line. It is a number in the unit of the training file, or in "
        f"seconds if that had dates. A usual step is {clock.step:g}. "
        + (rule if clock.regular else "Steps are uneven, so each needs its time.")
    )


def _check_folder(folder: Path, names: list[str]) -> None:
    """Only the files of an earlier export may be replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give the name of a folder.")
    taken = [name for name in names if check_output(folder / name).exists()]
    if taken and not (
        "sizes.h" in taken and (folder / "sizes.h").read_bytes().startswith(_MARK.encode())
    ):
        raise InputError(
            f"{folder / taken[0]} is not from an earlier export, and would be replaced. "
            "Use another folder."
        )


def _check(
    model: Fitted, root: Struct, texts: dict[str, str], compiler: list[str]
) -> checking.Agreement:
    advice = "Nothing was written. To write the C unchecked, give --no-check (check=False)."
    try:
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for name, text in texts.items():
                (folder / name).write_text(text, "utf-8")
            checking.build([*compiler, "-O2"], folder, folder / "demo")
            # One run can be far off by chance: a particle filter's errors have heavy tails, and
            # rounding may tip any filter's decision.
            for seed in range(3):
                rows = checking.made_up_rows(model, root, seed=seed)
                runs = checking.RUNS if "particles.h" in texts else 2
                agreement = checking.compare(model, folder / "demo", rows, runs)
                if agreement.difference <= agreement.allowed:
                    break
    except RunError as error:
        raise RunError(f"the C could not be checked: {error}\n{advice}") from None
    if not agreement.difference <= agreement.allowed:
        raise RunError(
            f"the C differs from Python by {agreement.difference:.2g} of an estimate's range, "
            f"where rounding and chance explain {agreement.allowed:.2g}. {advice}"
        )
    return agreement
