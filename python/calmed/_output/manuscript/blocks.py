"""The parts of a document, which hold plain text and know no format."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from ..._errors import optional_module

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS_IN_AN_INCH = 200
"""Enough for print, once a figure is scaled down to a page's width."""
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Heading:
    """The title is at depth 0."""

    text: str
    depth: int = 1


@dataclass(frozen=True)
class Grid:
    """A table. Its first row is the header, and its first `labels` columns are words."""

    rows: Sequence[Sequence[str]]
    labels: int = 1


@dataclass(frozen=True)
class Figure:
    """A picture, and what it shows."""

    png: bytes
    caption: str

    @classmethod
    def of(cls, ax: Axes, caption: str) -> Figure:
        """Take the picture of a plot, and close it."""
        figure = ax.figure
        buffer = io.BytesIO()
        try:
            figure.savefig(buffer, format="png", dpi=_DOTS_IN_AN_INCH)  # type: ignore[union-attr]
        finally:
            optional_module("matplotlib.pyplot", "report").close(figure)
        return cls(buffer.getvalue(), caption)


Block: TypeAlias = Heading | Grid | Figure | str


def printable(text: str) -> str:
    """Put a space for each character that would end a cell or a paragraph, or that XML forbids."""
    return _UNPRINTABLE.sub(" ", text)
