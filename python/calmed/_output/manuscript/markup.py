"""HTML, Markdown and LaTeX. Each gives the text of a document, whose figures have some file names."""

from __future__ import annotations

import base64
import html
import re
from collections.abc import Iterator, Mapping, Sequence

from .blocks import Block, Figure, Grid, Heading, printable

_STYLE = """
body { font: 16px/1.5 Georgia, serif; max-width: 54em; margin: 2em auto; padding: 0 1em; }
table { border-collapse: collapse; margin: 1em 0; border-top: 2px solid; border-bottom: 2px solid; }
th { border-bottom: 1px solid; }
th, td { padding: 0.2em 0.7em; text-align: left; vertical-align: top; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
figure { margin: 1em 0; }
img { max-width: 100%; }
"""
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage{iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \usepackage{lmodern}
\else
  \usepackage{fontspec}
\fi
\usepackage[margin=2.3cm]{geometry}
\usepackage{array, booktabs, graphicx, longtable, parskip}
\begin{document}
\sloppy"""
_TEX = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # A row that began with one of these would be read as an argument of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\textquotedbl{}",
}
_TEX |= {sign: f"${command}$" for sign, command in {"≤": r"\leq", "≥": r"\geq", "−": "-"}.items()}
_LETTERS_IN_A_LINE = 98
"""Of small type on the page. A table that is wider wraps its words."""
_ROWS_IN_A_PAGE = 22
"""Half of the lines on a page, as a row may wrap."""


def _html(text: str) -> str:
    return html.escape(printable(text))


def _html_table(grid: Grid) -> Iterator[str]:
    yield "<table>"
    for number, row in enumerate(grid.rows):
        tag = "td" if number else "th"
        kinds = ("" if column < grid.labels else ' class="number"' for column in range(len(row)))
        cells = (f"<{tag}{kind}>{_html(cell)}</{tag}>" for kind, cell in zip(kinds, row, strict=True))
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</table>"


def as_html(blocks: Sequence[Block]) -> str:
    """Write one file, with its figures inside."""
    title = next(block.text for block in blocks if isinstance(block, Heading))
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<meta charset="utf-8">',
        f"<title>{_html(title)}</title>",
    ]
    lines += [f"<style>{_STYLE}</style>", "<body>"]
    for block in blocks:
        match block:
            case Heading(text, depth):
                lines.append(f"<h{depth + 1}>{_html(text)}</h{depth + 1}>")
            case Grid():
                lines += _html_table(block)
            case Figure(png, caption):
                source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
                image = f'<img alt="{_html(caption)}" src="{source}">'
                lines.append(f"<figure>{image}<figcaption>{_html(caption)}</figcaption></figure>")
            case str():
                lines.append(f"<p>{_html(block)}</p>")
    return "\n".join([*lines, "</body>", "</html>", ""])


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|#&$~]", r"\\\g<0>", printable(text))


def as_markdown(blocks: Sequence[Block], files: Mapping[Figure, str]) -> str:
    """Write GitHub's flavour, which has tables."""
    parts = []
    for block in blocks:
        match block:
            case Heading(text, depth):
                parts.append(f"{'#' * (depth + 1)} {_markdown(text)}")
            case Grid(rows, labels):
                header, *body = ([_markdown(cell) for cell in row] for row in rows)
                sides = ["---" if column < labels else "---:" for column in range(len(header))]
                parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, sides, *body)))
            case Figure(_, caption):
                parts += [f"![{_markdown(caption)}]({files[block]})", _markdown(caption)]
            case str():
                parts.append(_markdown(block))
    return "\n\n".join(parts) + "\n"


def _tex(text: str) -> str:
    """Escape text. Two hyphens, or two commas, would otherwise join into one sign."""
    escaped = "".join(_TEX.get(letter, letter) for letter in printable(text))
    return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)


def _tex_table(grid: Grid) -> str:
    widths = [max(map(len, column)) + 2 for column in zip(*grid.rows, strict=True)]
    words = widths[: grid.labels]
    room = max(_LETTERS_IN_A_LINE - sum(widths[grid.labels :]), _LETTERS_IN_A_LINE / 4)
    roots = [width**0.5 for width in words]
    shares = (room * root / sum(roots) / _LETTERS_IN_A_LINE for root in roots)
    wrapped = [
        rf">{{\raggedright\arraybackslash}}p{{\dimexpr {share:.2f}\linewidth-2\tabcolsep}}"
        for share in shares
    ]
    columns = ("l" * grid.labels if sum(words) <= room else "".join(wrapped)) + "r" * (
        len(widths) - grid.labels
    )

    def cell(column: int, text: str) -> str:
        return _tex(text) if column < grid.labels else re.sub(r"-\d[\d.]*", r"$\g<0>$", _tex(text))

    header, *body = (" & ".join(cell(*pair) for pair in enumerate(row)) + r" \\" for row in grid.rows)
    # A long table lines up only at the second run of LaTeX, so a table that fits a page is a plain one.
    is_long = len(body) > _ROWS_IN_A_PAGE
    kind = "longtable" if is_long else "tabular"
    opening = rf"{{\small\begin{{{kind}}}{'[l]' if is_long else ''}{{{columns}}}"
    rule = r"\midrule\endhead" if is_long else r"\midrule"
    return "\n".join([opening, r"\toprule", header, rule, *body, r"\bottomrule", rf"\end{{{kind}}}\par}}"])


def as_latex(blocks: Sequence[Block], files: Mapping[Figure, str]) -> str:
    """Write a whole document."""
    parts = [_PREAMBLE]
    for block in blocks:
        match block:
            case Heading(text, 0):
                parts.append(rf"{{\LARGE {_tex(text)}\par}}")
            case Heading(text, depth):
                parts.append(rf"\{'sub' * (depth - 1)}section*{{{_tex(text)}}}")
            case Grid():
                parts.append(_tex_table(block))
            case Figure(_, caption):
                size = r"width=\linewidth, height=0.8\textheight, keepaspectratio"
                parts.append(rf"\includegraphics[{size}]{{{files[block]}}}\\*{{}}{_tex(caption)}")
            case str():
                parts.append(_tex(block))
    return "\n\n".join([*parts, "\\end{document}\n"])
