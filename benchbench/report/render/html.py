"""A page that needs no other file and no network."""

import base64
import html
import math
from importlib.resources import files

from benchbench.report.document import (
    MARKER,
    Block,
    Bullets,
    Cell,
    Heading,
    Links,
    Paragraph,
    Picture,
    Table,
)
from benchbench.report.wording import one_line


def render(blocks: list[Block]) -> str:
    page = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return page.replace("{marker}", MARKER).replace("{body}", "\n".join(map(_block, blocks)))


def _escape(text: str) -> str:
    return html.escape(one_line(text))


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"<h{block.level}>{_escape(block.text)}</h{block.level}>"
        case Paragraph():
            return f"<p>{_escape(block.text)}</p>"
        case Bullets():
            return f"<ul>{''.join(f'<li>{_escape(item)}</li>' for item in block.items)}</ul>"
        case Links():
            links = (
                f'<a href="{page}">{_escape(text)}</a>' for text, (_, page) in block.targets.items()
            )
            return f"<p>{_escape(block.lead)} {' · '.join(links)}</p>"
        case Picture():
            source = f"data:image/png;base64,{base64.b64encode(block.png).decode()}"
            # One scale for all, so that a wide plot's text is as large as a narrow one's.
            width = block.width * 2 // 3
            return f'<img alt="{_escape(block.description)}" width="{width}" src="{source}">'
        case Table(detail=True):
            return f"<details><summary>{_escape(block.caption)}</summary>{_table(block)}</details>"
        case Table():
            return f'<p class="caption">{_escape(block.caption)}</p>{_table(block)}'


def _table(table: Table) -> str:
    columns = table.columns()
    head = "".join(
        f'<th scope="col" class="{"number" if table.numeric(column) else "text"}">'
        f"<button>{_escape(column)}</button></th>"
        for column in columns
    )
    body = "\n".join(f"<tr>{''.join(_cell(row[c]) for c in columns)}</tr>" for row in table.rows)
    return (
        f'<div class="scroll"><table aria-label="{_escape(table.caption)}">'
        f"<thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table></div>"
    )


def _cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return f"<td>{_escape(cell)}</td>"
    known = cell.value is not None and math.isfinite(cell.value)
    value = f' data-value="{cell.value:.10g}"' if known else ""
    return f'<td class="number"{value}>{_escape(cell.text)}</td>'
