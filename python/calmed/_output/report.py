"""One report, laid out as text or as HTML."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from .._errors import Check

WIDTH = 104


@dataclass(frozen=True)
class Table:
    """Cells of text. The first row is the header, and the first `labels` columns are not numbers."""

    rows: Sequence[Sequence[str]]
    labels: int = 1

    def text(self) -> str:
        """Pad the cells into columns."""
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        pads = [str.ljust if column < self.labels else str.rjust for column in range(len(widths))]
        cells = (
            (pad(cell, width) for cell, pad, width in zip(row, pads, widths, strict=True))
            for row in self.rows
        )
        return "\n".join("  ".join(row).rstrip() for row in cells)

    def html(self, has_header: bool = True) -> str:
        """Mark the cells up."""

        def line(row: Sequence[str], tag: str) -> str:
            sides = ("left" if column < self.labels else "right" for column in range(len(row)))
            cells = (
                f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = (
            line(row, "th" if has_header and number == 0 else "td") for number, row in enumerate(self.rows)
        )
        return f"<table>{''.join(lines)}</table>"


@dataclass(frozen=True)
class Report:
    """A title, labelled facts, tables and paragraphs, and warnings."""

    title: str
    facts: Sequence[tuple[str, str]]
    body: Sequence[Table | str]
    warnings: Sequence[Check] = ()

    def text(self) -> str:
        """Lay it out for a terminal."""
        margin = max(len(label) for label, _ in self.facts) + 2
        facts = "\n".join(_wrapped(fact, label.ljust(margin)) for label, fact in self.facts)
        body = (part.text() if isinstance(part, Table) else _wrapped(part) for part in self.body)
        return "\n\n".join(
            [self.title, facts, *body, *(_wrapped(one.message, f"{heading(one)}: ") for one in self.warnings)]
        )

    def _markup(self) -> Iterator[str]:
        yield f"<h4>{escape(self.title)}</h4>"
        yield Table(self.facts, labels=2).html(has_header=False)
        yield from (
            part.html() if isinstance(part, Table) else f"<p>{escape(part)}</p>" for part in self.body
        )
        yield from (f"<p><strong>{heading(one)}:</strong> {escape(one.message)}</p>" for one in self.warnings)

    def html(self) -> str:
        """Lay it out for a notebook. The classes keep MathJax from reading a name's dollar signs."""
        return f'<div class="calmed tex2jax_ignore mathjax_ignore">{"".join(self._markup())}</div>'


def heading(check: Check) -> str:
    """Give the word that opens a warning."""
    return "Note" if check.severity == "note" else "Warning"


def _wrapped(text: str, label: str = "") -> str:
    indent = " " * len(label)
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=label,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


class Summary(str):
    """A report's text, which a notebook shows as HTML."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Reported(ABC):
    """A result that prints as its report."""

    @abstractmethod
    def _report(self) -> Report: ...

    def summary(self) -> str:
        """Give the report, which printing the result also shows.

        Returns
        -------
        str
            Text, which a notebook shows as HTML.

        Examples
        --------
        >>> result.summary().splitlines()[0]
        'Calibrated mediation analysis'
        """
        report = self._report()
        summary = Summary(report.text())
        summary._html = report.html()
        return summary

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
