"""Reading a table's cells as numbers, without guessing what a point or a comma means."""

import re
from collections.abc import Container, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data.headings import is_named
from benchbench.data.options import DataOptions
from benchbench.data.table import Table

GAPS = ("", "nan", "+nan", "-nan", "na", "n/a", "#na", "#n/a", "<na>", "null", "none")
"""What stands for a missing value in any file, in lower case."""
_INFINITE = r"^[+-]?(inf|infinity|∞)$"
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_LARGEST = 3.4028235e38  # float32's, as it prints
_SPACERS = "[ '’]"

Position = tuple[int, int]
"""A row and a column."""


def read_numbers(
    table: Table, options: DataOptions, uncoded: Container[int] = ()
) -> tuple[np.ndarray, str]:
    """Return `Columns.numbers` as float64 `[row, column]`, NaN for gaps, and the decimal mark.

    The codes for a missing value do not apply at the positions in `uncoded`.
    """
    positions = table.columns.numbers
    codes = {p: [] if p in uncoded else codes_for(table.header[p], options) for p in positions}
    texts = {
        p: tidy(table, p, _codes(codes[p])[1])
        for p in positions
        if not holds_numbers(table.cells[p].type)
    }
    mark = options.decimal or _decimal_mark(table, texts)
    if cell := _first(texts, _INFINITE):
        raise table.error(*cell, "Values must be finite. Leave a missing one blank.")
    if cell := _first(texts, number_pattern(mark), matching=False):
        advice = f"It needs a number, such as -1{mark}5. If it marks a gap, name it with --missing."
        raise table.error(*cell, advice + " If this row holds units, remove it." * (cell[0] == 0))

    values = np.empty((len(table.cells[table.columns.wanted[-1]]), len(positions)))
    for index, position in enumerate(positions):
        column = plain_digits(texts[position], mark) if position in texts else table.cells[position]
        values[:, index] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        blank_codes(values[:, index], codes[position])
    for row, index in np.argwhere(np.abs(values) > _LARGEST)[:1].tolist():
        raise table.error(row, positions[index], "Values must be finite and within ±3.4e38.")
    return values, mark


def plain_digits(text: pa.Array, mark: str) -> pa.Array:
    """Take out thousands separators, and make the decimal mark a point."""
    text = pc.replace_substring_regex(text, f"{_SPACERS}|[{_OTHER_MARK[mark]}]", "")
    return pc.replace_substring(text, ",", ".")


def codes_for(heading: str, options: DataOptions) -> list[str]:
    """List the codes for a missing value in one column: the plain ones, and its `NAME:CODE`."""
    codes = list(map(str, options.missing))
    parts = (code.rpartition(":") for code in codes)
    return codes + [code for name, _, code in parts if name and is_named(heading, name)]


def blank_values(missing: Sequence[str | float]) -> list[float]:
    """List each of the codes that is a number, also as float32 would have stored it."""
    codes = np.array(_codes(missing)[0])
    with np.errstate(over="ignore"):
        return np.union1d(codes, codes.astype(np.float32)).tolist()


def blank_codes(values: np.ndarray, missing: Sequence[str | float]) -> None:
    """Put NaN for each of those."""
    for code in blank_values(missing):
        values[values == code] = np.nan


def _codes(missing: Sequence[str | float]) -> tuple[list[float], list[str]]:
    """Split the codes into finite numbers and words."""
    numbers, words = [], []
    for code in missing:
        text = str(code).strip().lower().replace("\u2212", "-")
        if re.match(r"[+-]?(\d+[.,]?\d*|\.\d+)(e[+-]?\d+)?$", text):
            numbers.append(float(text.replace(",", ".")))
        else:
            words.append(text)
    return numbers, words


def holds_numbers(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def tidy(table: Table, position: int, gaps: Sequence[str] = ()) -> pa.Array:
    """Trim the text, spell it in ASCII where it can be, and turn gaps into nulls."""
    try:
        text = table.cells[position].cast(pa.string())
    except pa.ArrowException:
        raise table.error(0, position, "The column needs one number a row.") from None
    if not pc.all(pc.string_is_ascii(text)).as_py():
        # NFKD would turn 10² into 102, so text with raised digits stays as it is, to be refused.
        plain = pc.replace_substring(pc.utf8_normalize(text, "NFKD"), "\u2212", "-")
        text = pc.if_else(pc.match_substring_regex(text, r"\p{No}"), text, plain)
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    text = pc.if_else(pc.equal(text, "true"), "1", pc.if_else(pc.equal(text, "false"), "0", text))
    return pc.if_else(pc.is_in(text, pa.array([*GAPS, *gaps])), None, text)


def number_pattern(mark: str) -> str:
    """Match a number that has this decimal mark, with or without thousands separators."""
    thousands = rf"[1-9]\d{{0,2}}(([{_OTHER_MARK[mark]}]|{_SPACERS})\d{{3}})+"
    return rf"^[+-]?((\d+|{thousands})([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?$"


def _first(
    texts: dict[int, pa.Array], pattern: str, matching: bool = True, unless: str = ""
) -> Position | None:
    """Find the earliest cell, gaps aside, that matches `pattern` or that does not."""
    cells = []
    for position, text in texts.items():
        hits = pc.equal(pc.match_substring_regex(text, pattern), matching)
        if unless and pc.any(hits).as_py():
            hits = pc.and_not(hits, pc.match_substring_regex(text, unless))
        if (row := pc.index(hits, True).as_py()) >= 0:
            cells.append((row, position))
    return min(cells, default=None)


def _decimal_mark(table: Table, texts: dict[int, pa.Array]) -> str:
    """Tell the decimal mark from the numbers that only one mark can explain."""
    if table.delimiter != ";" and not _first(texts, ","):
        return "."
    point = _first(texts, number_pattern("."), unless=number_pattern(","))
    comma = _first(texts, number_pattern(","), unless=number_pattern("."))
    if point and comma:
        earlier, later = sorted([point, comma])
        raise table.error(
            *later,
            f"But {table.place(earlier[0])}, column {earlier[1] + 1} has a decimal "
            f"{'point' if earlier == point else 'comma'}. Use one decimal mark in the whole file.",
        )
    if point or comma:
        mark = "." if point else ","
        other = _OTHER_MARK[mark]
        sure_of_thousands = _first(texts, rf"[{other}]\d{{3}}[.,]")
        doubt = None if sure_of_thousands else _first(texts, _EITHER_WAY, unless=f"[{mark}]")
    elif not _first(texts, ",", unless="[^-+0-9.,]"):
        # Among whole numbers between semicolons, 1.234 may well be a German thousand.
        whole = table.delimiter == ";" and _first(texts, r"^[+-]?\d{3}$")
        mark, doubt = ".", _first(texts, _EITHER_WAY) if whole else None
    else:
        customary = table.delimiter == ";" and not _first(texts, r"\.")
        mark, doubt = ",", None if customary else _first(texts, _EITHER_WAY)
    if doubt:
        raise table.error(
            *doubt,
            "That could be a decimal mark or a thousands separator. "
            "Say which the file's decimal mark is with --decimal . or --decimal ,",
        )
    return mark
