"""The path diagram."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from .._engine.descriptions import Descriptions
from .._errors import listed
from .canvas import BLUE, GREY, RED, axes, literal
from .digits import beside, interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point: TypeAlias = tuple[float, float]

_WIDTH = 9.0
"""Of a new figure, in inches. The diagram's own width is 1, and each of its storeys is 1 high."""
_STOREY = 1.15
_LETTERS = 20
"""A box wraps at this many letters."""
_LINES = 4


def _box(ax: Axes, text: str, at: Point) -> Any:
    lines = [
        line for part in text.split("\n") for line in textwrap.wrap(part, _LETTERS, break_on_hyphens=False)
    ]
    lines[_LINES - 1 :] = (
        [f"{lines[_LINES - 1][: _LETTERS - 1]}…"] if len(lines) > _LINES else lines[_LINES - 1 :]
    )
    style = {"boxstyle": "round,pad=0.55", "facecolor": "white", "edgecolor": "#333333"}
    return ax.text(*at, "\n".join(map(literal, lines)), ha="center", va="center", bbox=style, zorder=3)


def _arrow(ax: Axes, start: Any, end: Any, colour: str, bend: str = "arc3") -> None:
    style = {
        "arrowstyle": "-|>",
        "color": colour,
        "linewidth": 1.4,
        "connectionstyle": bend,
        "shrinkA": 2,
        "shrinkB": 2,
    }
    style |= {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
    # An arrow ends at the edge of a box, whose size is known only once the box is drawn.
    ax.annotate(
        "", end.get_position(), start.get_position(), arrowprops=style, zorder=4, annotation_clip=False
    )


def _numbers(table: pd.DataFrame, effect: str) -> str:
    estimate, error, low, high = (float(table[column][effect]) for column in table.columns[:4])
    return (
        "no estimate" if math.isnan(estimate) else f"{beside(estimate, error)} {interval(low, high, error)}"
    )


def _routes(table: pd.DataFrame, words: Descriptions) -> tuple[str, str, list[tuple[str, str]]]:
    """Choose the direct and the indirect effect, and pair each box of mediators with its path's effect."""
    roles = words.roles
    decompositions = words.question.estimand.decompositions
    estimated = (one for one in decompositions if not math.isnan(table.estimate[one.indirect]))
    direct, indirect = next(estimated, decompositions[-1])
    if words.holding:
        return direct, indirect, [(f"held: {words.holding}", indirect)]
    if len(roles.paths) > 1:
        return direct, indirect, [(path, f"{indirect}_via_{path}") for path in roles.paths]
    return direct, indirect, [(listed([name for name, _ in roles.blocks], _LINES, quote=False), indirect)]


def draw(table: pd.DataFrame, words: Descriptions, level: float, ax: Axes | None) -> Axes:
    """Draw the treatment, the mediators and the outcome, with each effect on its path."""
    direct, indirect, routes = _routes(table, words)
    top = len(routes)
    roles = words.roles
    ax = axes(ax, 1.9 + _STOREY * top, _WIDTH)
    cause = str(roles.treatment)
    if roles.dose is None:
        arms = (
            listed(words.profile.arm_levels(section, roles), quote=False)
            for section in reversed(words.sections)
        )
        cause += "\n" + " vs ".join(arms)
    start = _box(ax, cause, (0.1, 0))
    end = _box(ax, str(roles.outcome), (0.9, 0))
    _arrow(ax, start, end, RED)
    ax.text(0.5, 0.05, f"direct ({direct})\n{_numbers(table, direct)}", ha="center", va="bottom", color=RED)
    boxes = [_box(ax, name, (0.5 if top == 1 else 0.36, top - row)) for row, (name, _) in enumerate(routes)]
    for row, (box, (_, effect)) in enumerate(zip(boxes, routes, strict=True)):
        if top == 1:
            _arrow(ax, start, box, BLUE)
            _arrow(ax, box, end, BLUE)
            name = words.question.estimand.indirect_path.format(effect=effect)
            ax.text(0.7, 0.6, f"{name}\n{_numbers(table, effect)}", ha="left", va="bottom", color=BLUE)
            continue
        _arrow(ax, start, box, BLUE, "angle,angleA=90,angleB=0,rad=8")
        _arrow(ax, box, end, BLUE, "angle,angleA=0,angleB=90,rad=8")
        ax.text(
            0.69,
            top - row + 0.04,
            f"indirect, through this\n{_numbers(table, effect)}",
            ha="center",
            va="bottom",
            color=BLUE,
        )
        if row:
            _arrow(ax, boxes[row - 1], box, GREY)
    sums = [
        f"total {_numbers(table, 'total')}",
        *[f"all indirect ({indirect}) {_numbers(table, indirect)}"] * (top > 1),
    ]
    ax.text(0.5, -0.5, f"{';  '.join(sums)}\nEffects with {100 * level:g}% intervals", ha="center", va="top")
    ax.set(xlim=(0, 1), ylim=(-0.9, top + 0.5))
    ax.set_axis_off()
    return ax
