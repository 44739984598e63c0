"""Controls that are written as words. A method gets a column of 0 and 1 for each word but one."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data.columns import Request
from benchbench.data.heuristics import READER
from benchbench.data.numbers import (
    GAPS,
    codes_for,
    holds_numbers,
    number_pattern,
    read_numbers,
    tidy,
)
from benchbench.data.table import Table

WORD_GAPS = tuple(gap for gap in GAPS if gap != "none")  # "none" may well be a mode

Words = Mapping[str, tuple[str, ...]]
"""The words of each control that has any."""


def read_values(table: Table, request: Request) -> tuple[np.ndarray, str, Words]:
    """Read as `read_numbers` does, with each word of a control as its place among the words."""
    cells, words = dict(table.cells), {}
    for name, at in table.columns.controls.items():
        gaps = [code.strip().casefold() for code in codes_for(table.header[at], request.options)]
        known = (request.words or {}).get(name)
        if known or (request.words is None and _holds_words(table, at, gaps)):
            cells[at], words[name] = _numbered(table, at, (*WORD_GAPS, *gaps), known)
    numbered = [table.columns.controls[name] for name in words]
    return *read_numbers(replace(table, cells=cells), request.options, numbered), words


def indicator_names(name: str, words: Sequence[str]) -> list[str]:
    """Name a control's columns. The first word needs none: it holds where all others are 0."""
    return [f"{name}={word}" for word in words[1:] or words]


def with_indicators(
    values: np.ndarray, first: int, controls: Sequence[str], words: Words
) -> np.ndarray:
    """Replace each numbered control by its indicators. The controls start at column `first`."""
    parts = [values[:, :first]]
    for at, name in enumerate(controls, first):
        column = values[:, at, None]
        if name in words:
            numbers = np.arange(len(words[name]))
            column = np.where(np.isnan(column), np.nan, column == numbers[len(numbers) > 1 :])
        parts.append(column)
    return np.hstack([*parts, values[:, first + len(controls) :]])


def _holds_words(table: Table, at: int, gaps: list[str]) -> bool:
    """Whether at most half the distinct values are numbers, as with the gears P, R, N, 1, 2."""
    if holds_numbers(table.cells[at].type):
        return False
    distinct = pc.unique(tidy(table, at, gaps).drop_null())
    numbers = pc.match_substring_regex(distinct, f"{number_pattern('.')}|{number_pattern(',')}")
    return 0 < len(distinct) <= READER.most_words and 2 * numbers.true_count <= len(distinct)


def plain_word(word: str) -> str:
    """Drop what does not make another word: case, spaces, a full stop and a terminal's colours."""
    word = re.sub(r"\x1b\[[\d;]*m|\x00", "", unicodedata.normalize("NFKC", word))
    return re.sub(r"(?<=\w)\.$", "", " ".join(word.casefold().split()))


def _numbered(
    table: Table, at: int, gaps: Sequence[str], known: tuple[str, ...] | None
) -> tuple[pa.Array, tuple[str, ...]]:
    spellings = pc.dictionary_encode(table.cells[at].cast(pa.string()).fill_null(""))
    found = list(map(plain_word, spellings.dictionary.to_pylist()))
    words = known or tuple(sorted(set(found) - set(gaps)))
    rows = spellings.indices.to_numpy()
    for number, word in enumerate(found):
        if word not in words and word not in gaps:
            raise table.error(
                int(np.argmax(rows == number)),
                at,
                f"The model knows only {', '.join(words)}. Correct it, or fit a model to data "
                "that has this word.",
            )
    places = np.array([np.nan if word in gaps else words.index(word) for word in found], float)
    return pa.array(places[rows]), words
