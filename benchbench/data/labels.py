"""The labels of `--regime-column`. A series has one text a row, which is empty for no label."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchbench.data.heuristics import READER
from benchbench.data.numbers import codes_for
from benchbench.data.options import DataOptions
from benchbench.data.table import Table
from benchbench.data.words import WORD_GAPS, plain_word
from benchbench.errors import InputError

BySeries = Mapping[str, np.ndarray]


def read_labels(table: Table, column: int, options: DataOptions) -> np.ndarray:
    try:
        cells = pc.dictionary_encode(table.cells[column].cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        raise table.error(0, column, "A regime's label must be text or a number.") from None
    gaps = {plain_word(_tidy(c)) for c in (*WORD_GAPS, *codes_for(table.header[column], options))}
    texts = (_tidy(text) for text in cells.dictionary.to_pylist())
    labels = np.array(["" if plain_word(text) in gaps else text for text in texts], object)
    return labels[cells.indices.to_numpy()]


def _tidy(text: str) -> str:
    """A column of whole numbers that has blanks is often saved with decimals, as 2.0."""
    text = " ".join(unicodedata.normalize("NFC", text).replace("\0", "").split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def joined_by_time(labels: BySeries, times: BySeries, steps: BySeries) -> dict[str, np.ndarray]:
    """Give each label, at its time, to the nearest of `steps`.

    Series are paired by name. If no name is shared, the times alone decide.
    """
    by_name, joined = not times.keys().isdisjoint(steps), {}
    for name, stamps in steps.items():
        joined[name] = np.full(len(stamps), "", object)
        slack = np.median(np.diff(stamps)) / 2 if len(stamps) > 1 else 0
        for source in labels.keys() & {name} if by_name else labels:
            own = times[source]
            kept = (labels[source] != "") & (own >= stamps[0] - slack) & (own <= stamps[-1] + slack)
            rows = np.searchsorted(stamps[:-1] + np.diff(stamps) / 2, own[kept])
            joined[name][rows] = labels[source][kept]
    return joined


def numbered(labels: np.ndarray, where: object) -> tuple[tuple[str, ...], dict[str, int]]:
    """Name the regimes in order, each by its commonest spelling, and number every spelling."""
    counts, names = Counter(labels[labels != ""]), dict[str, str]()
    for spelling in sorted(counts, key=lambda spelling: (-counts[spelling], spelling)):
        names.setdefault(plain_word(spelling), spelling)
    if not names:
        raise InputError(f"{where}: --regime-column is blank in every row that can be used.")
    if len(names) > READER.most_words:
        raise InputError(
            f"{where}: --regime-column has {len(names):,} different labels, and can have "
            f"{READER.most_words}. It needs a word or a whole number for each regime."
        )
    keys = sorted(names, key=lambda key: (re.sub(r"\d+", lambda n: n[0].zfill(20), key), key))
    numbers = {spelling: keys.index(plain_word(spelling)) for spelling in counts}
    return tuple(names[key] for key in keys), numbers | {"": -1}
