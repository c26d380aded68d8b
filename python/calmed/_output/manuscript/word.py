"""A Word file, by python-docx."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from ..._errors import optional_module
from .blocks import Block, Figure, Grid, Heading, printable

_WIDTH = 6.5
"""Of the text, in inches."""
_HEIGHT = 8.0
_POINTS = 9
"""Of the type in a table."""
_LETTERS_IN_AN_INCH = 14
"""Of that type, on the generous side."""


def _inches(grid: Grid) -> list[float]:
    """Give the numbers the room that they need, and share the rest among the words."""
    needed = [(max(map(len, column)) + 3) / _LETTERS_IN_AN_INCH for column in zip(*grid.rows, strict=True)]
    words = needed[: grid.labels]
    room = max(_WIDTH - sum(needed[grid.labels :]), _WIDTH / 4)
    if sum(words) > room:
        words = [room * width**0.5 / sum(other**0.5 for other in words) for width in words]
    widths = words + needed[grid.labels :]
    return [width * min(1, _WIDTH / sum(widths)) for width in widths]


def _add_table(document: Any, grid: Grid) -> None:
    units = optional_module("docx.shared", "report")
    right = optional_module("docx.enum.text", "report").WD_ALIGN_PARAGRAPH.RIGHT
    widths = [units.Inches(width) for width in _inches(grid)]
    table = document.add_table(0, len(widths), "Table Grid")
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for number, row in enumerate(grid.rows):
        for column, (cell, text) in enumerate(zip(table.add_row().cells, row, strict=True)):
            (paragraph,) = cell.paragraphs
            run = paragraph.add_run(printable(text))
            run.bold = not number
            run.font.size = units.Pt(_POINTS)
            paragraph.alignment = right if column >= grid.labels else None
    document.add_paragraph()


def as_word(blocks: Sequence[Block]) -> bytes:
    """Write one file, with its figures inside."""
    inches = optional_module("docx.shared", "report").Inches
    document = optional_module("docx", "report").Document()
    (section,) = document.sections
    section.left_margin = section.right_margin = (section.page_width - inches(_WIDTH)) // 2
    document.core_properties.author = document.core_properties.comments = ""
    for block in blocks:
        match block:
            case Heading(text, depth):
                document.add_heading(printable(text), depth)
            case Grid():
                _add_table(document, block)
            case Figure(png, caption):
                picture = document.add_picture(io.BytesIO(png), width=inches(_WIDTH))
                if (excess := picture.height / inches(_HEIGHT)) > 1:
                    picture.width = round(picture.width / excess)
                    picture.height = inches(_HEIGHT)
                document.paragraphs[-1].paragraph_format.keep_with_next = True
                document.add_paragraph(printable(caption), "Caption")
            case str():
                document.add_paragraph(printable(block))
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()
