"""Reading a table's cells as numbers, without guessing what a point or a comma means."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data.table import Table

_MISSING = r"^(|[+-]?nan|#?n/?a|<na>|null|none)$"
_INFINITE = r"^[+-]?(inf|infinity|∞)$"
_OTHER_MARK = {".": ",", ",": "."}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACERS = "[ '’]"

Position = tuple[int, int]
"""A row and a column."""


def read_numbers(table: Table, decimal: str | None) -> np.ndarray:
    """Return the observations then the states, float32 `[row, column]`, with NaN for gaps."""
    positions = table.columns.numbers
    texts = {p: _tidy(table, p) for p in positions if not _holds_numbers(table.cells[p].type)}
    mark = decimal or _decimal_mark(table, texts)
    if cell := _first(texts, _INFINITE):
        raise table.error(*cell, "Values must be finite. Leave a missing observation blank.")
    if cell := _first(texts, _number(mark), matching=False):
        raise table.error(*cell, _advice(table, cell, mark))

    values = np.empty((len(table.cells[positions[0]]), len(positions)), np.float32)
    for index, position in enumerate(positions):
        column = table.cells[position]
        if position in texts:
            column = pc.replace_substring_regex(
                texts[position], f"{_SPACERS}|[{_OTHER_MARK[mark]}]", ""
            )
            column = pc.replace_substring(column, ",", ".")
        with np.errstate(over="ignore"):
            values[:, index] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    for row, index in np.argwhere(np.isinf(values))[:1].tolist():
        raise table.error(row, positions[index], "Values must be finite and within ±3.4e38.")
    first_state = len(table.columns.observations)
    for row, index in np.argwhere(np.isnan(values[:, first_state:]))[:1].tolist():
        raise table.error(row, positions[first_state + index], "Training needs a number there.")
    return values


def _holds_numbers(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


def _tidy(table: Table, position: int) -> pa.Array:
    """Trim the text, spell it in ASCII where it can be, and turn gaps into nulls."""
    try:
        text = table.cells[position].cast(pa.string())
    except pa.ArrowException:
        raise table.error(0, position, "The column needs one number a row.") from None
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKD"), "\u2212", "-")
        # NFKD would turn 10² into 102, so text with raised digits stays as it is, to be refused.
        original = table.cells[position].cast(pa.string())
        text = pc.if_else(pc.match_substring_regex(original, r"\p{No}"), original, text)
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    return pc.if_else(pc.match_substring_regex(text, _MISSING), None, text)


def _number(mark: str) -> str:
    return rf"^[+-]?((\d+|{_thousands(mark)})([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?$"


def _thousands(mark: str) -> str:
    return rf"[1-9]\d{{0,2}}(([{_OTHER_MARK[mark]}]|{_SPACERS})\d{{3}})+"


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
    point = _first(texts, _number("."), unless=_number(","))
    comma = _first(texts, _number(","), unless=_number("."))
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


def _advice(table: Table, cell: Position, mark: str) -> str:
    row, position = cell
    advice = f"It needs a number, such as -1{mark}5"
    advice += "." if position in table.columns.states.values() else ", or a blank if it is missing."
    return advice + (" If this row holds units, remove it." if row == 0 else "")
