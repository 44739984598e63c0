"""GitHub's Markdown. The same blocks always give the same text."""

import html
import re

from benchbench.report.document import (
    MARKER,
    Block,
    Bullets,
    Heading,
    Links,
    Paragraph,
    Picture,
    Table,
    text_of,
)
from benchbench.report.wording import one_line

# An underscore inside a word is not markup, and method names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_LIST_MARK = re.compile(r"^(\d*)([-+.)])")


def render(blocks: list[Block]) -> str:
    parts = [f"<!-- {MARKER}. Edits will be lost. -->", *map(_block, blocks)]
    return "\n\n".join(parts) + "\n"


def escape(text: str) -> str:
    return html.escape(_MARKUP.sub(r"\\\g<0>", one_line(text).strip()), quote=False)


def _prose(text: str) -> str:
    return _LIST_MARK.sub(r"\1\\\2", escape(text))


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"{'#' * block.level} {escape(block.text)}"
        case Paragraph():
            return _prose(block.text)
        case Bullets():
            return "\n".join(f"- {_prose(item)}" for item in block.items)
        case Links():
            links = (f"[{escape(text)}]({page})" for text, (page, _) in block.targets.items())
            return f"{_prose(block.lead)} {' · '.join(links)}".strip()
        case Picture():
            return f"![{escape(block.description)}]({block.path})"
        case Table(detail=True):
            summary = f"<summary>{html.escape(one_line(block.caption), quote=False)}</summary>"
            return f"<details>\n{summary}\n\n{_table(block)}\n\n</details>"
        case Table():
            return f"**{escape(block.caption)}**\n\n{_table(block)}"


def _table(table: Table) -> str:
    columns = table.columns()
    lines = [
        [escape(column) for column in columns],
        ["---:" if table.numeric(column) else "---" for column in columns],
        *([escape(text_of(row[column])) for column in columns] for row in table.rows),
    ]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
