"""Plain text for a terminal."""

import textwrap

from tabulate import tabulate

from benchbench.report.document import Block, Bullets, Paragraph, Table, text_of
from benchbench.report.wording import one_line

_WIDTH = 100


def render(blocks: list[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Paragraph():
                parts.append(_wrapped(block.text))
            case Bullets():
                parts.append("\n".join(_wrapped(item, "- ") for item in block.items))
            case Table():
                parts.append(_table(block))
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        one_line(text),
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _table(table: Table) -> str:
    columns = table.columns(narrow=True)
    body = tabulate(
        [[one_line(text_of(row[column])) for column in columns] for row in table.rows],
        [one_line(column) for column in columns],
        disable_numparse=True,
        colalign=["right" if table.numeric(column) else "left" for column in columns],
    )
    return f"{one_line(table.caption)}\n{body}"
