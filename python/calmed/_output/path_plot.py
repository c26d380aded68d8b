"""The path diagram."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from .._engine.descriptions import Descriptions
from .._errors import listed
from .._spec.captions import Captions
from .._spec.estimands import TOTAL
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


def _numbers(table: pd.DataFrame, effect: Any) -> str:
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
    if words.drawn:
        return direct, indirect, [(f"drawn: {words.drawn}", indirect)]
    if words.question.through and roles.paths[1:]:
        return direct, indirect, [(words.label(path), "") for path in roles.paths]
    if len(roles.paths) > 1:
        return direct, indirect, [(words.label(path), f"{indirect}_via_{path}") for path in roles.paths]
    return (
        direct,
        indirect,
        [(listed([words.label(name) for name, _ in roles.blocks], _LINES, quote=False), indirect)],
    )


def caption(path: object, mediators: Collection[Hashable], label: Captions) -> str | None:
    """Name the path through one of some mediators, or through one of its levels."""
    for name in mediators:
        if path == name or str(path).startswith(f"{name}["):
            return label(name) + str(path).removeprefix(str(name))
    return None


def _legs(legs: pd.DataFrame | None, leg: str, mediators: Collection[Hashable], label: Captions) -> str:
    """Write one leg of each path through some mediators, or through their levels."""
    if legs is None:
        return ""
    table = legs[legs.index.get_level_values("leg") == leg].droplevel("leg")
    names = {path: name for path in table.index if (name := caption(path, mediators, label)) is not None}
    return "\n".join(
        f"{leg}{f', {literal(name)}' * (len(names) > 1)}: {_numbers(table, path)}"
        for path, name in names.items()
    )


def _from_earlier(legs: pd.DataFrame | None, mediators: Collection[Hashable], words: Descriptions) -> str:
    """Write the slope of each earlier mediator in some later ones."""
    if legs is None:
        return ""
    lines = []
    for path, leg in legs.index:
        if leg.startswith("from ") and (later := caption(path, mediators, words.label)) is not None:
            source = leg.removeprefix("from ")
            earlier = caption(source, words.roles.mediators, words.label) or words.label(source)
            lines.append(
                f"{literal(earlier, _LETTERS)} → {literal(later, _LETTERS)}: {_numbers(legs, (path, leg))}"
            )
    return "\n".join(lines)


def _one_route(ax: Axes, ends: tuple[Any, Any], name: str, effect: str, legs: tuple[str, str]) -> None:
    box = _box(ax, name, (0.5, 1))
    _arrow(ax, ends[0], box, BLUE)
    _arrow(ax, box, ends[1], BLUE)
    ax.annotate(
        effect,
        (0.5, 1),
        xycoords=box,
        xytext=(0, 10),
        textcoords="offset points",
        ha="center",
        va="bottom",
        color=BLUE,
    )
    ax.text(0.3, 0.6, legs[0], ha="right", va="bottom", fontsize="small")
    ax.text(0.7, 0.6, legs[1], ha="left", va="bottom", fontsize="small")


def _ordered_route(
    ax: Axes,
    ends: tuple[Any, Any],
    name: str,
    effect: str,
    legs: tuple[str, str],
    height: float,
    colours: tuple[str, str],
) -> Any:
    box = _box(ax, name, (0.42, height))
    _arrow(ax, ends[0], box, colours[0], "angle,angleA=90,angleB=0,rad=8")
    _arrow(ax, box, ends[1], colours[1], "angle,angleA=0,angleB=90,rad=8")
    ax.text(0.71, height + 0.04, effect, ha="center", va="bottom", color=BLUE)
    ax.text(0.11, height - 0.06, legs[0], ha="left", va="top", fontsize="small")
    ax.text(0.89, height - 0.06, legs[1], ha="right", va="top", fontsize="small")
    return box


def _cause(words: Descriptions) -> str:
    roles = words.roles
    name = words.label(roles.treatment)
    if roles.exposure.dose:
        return name
    arms = " vs ".join(map(words.arm, reversed(words.roles.exposure.compared)))
    # A label such as "Quit smoking" already says what 1 means.
    return (
        name if roles.treatment in words.label and arms in ("1 vs 0", "True vs False") else f"{name}\n{arms}"
    )


def draw(
    table: pd.DataFrame, words: Descriptions, level: float, ax: Axes | None, legs: pd.DataFrame | None = None
) -> Axes:
    """Draw the treatment, mediators and outcome, with each effect on its path and any legs on arrows."""
    direct, indirect, routes = _routes(table, words)
    top = len(routes)
    chosen = words.question.through
    roles = words.roles
    ax = axes(ax, 2.2 + _STOREY * top, _WIDTH)
    ends = (_box(ax, _cause(words), (0.1, 0)), _box(ax, words.label(roles.outcome), (0.9, 0)))
    _arrow(ax, *ends, RED)
    along = "paths that start in red" if chosen and top > 1 else "direct"
    ax.text(0.5, 0.05, f"{along} ({direct})\n{_numbers(table, direct)}", ha="center", va="bottom", color=RED)

    sums = [f"total {_numbers(table, TOTAL)}"]
    if top == 1:
        label = (
            f"{words.question.estimand.indirect_path.format(effect=indirect)}\n{_numbers(table, indirect)}"
        )
        _one_route(
            ax,
            ends,
            routes[0][0],
            label,
            (_legs(legs, "a", roles.mediators, words.label), _legs(legs, "b", roles.mediators, words.label)),
        )
    else:
        boxes = []
        for row, ((name, effect), (_, block)) in enumerate(zip(routes, roles.blocks, strict=True)):
            label = effect and f"indirect, through this\n{_numbers(table, effect)}"
            colours = (BLUE if row + 1 in chosen else RED, GREY) if chosen else (BLUE, BLUE)
            own = (_legs(legs, "a", block, words.label), _legs(legs, "b", block, words.label))
            boxes.append(_ordered_route(ax, ends, name, label, own, top - row, colours))
        for (earlier, later), (_, block) in zip(itertools.pairwise(boxes), roles.blocks[1:], strict=True):
            _arrow(ax, earlier, later, GREY)
            across, height = later.get_position()
            text = _from_earlier(legs, block, words)
            ax.text(across + 0.01, height + 0.6, text, ha="left", va="center", fontsize="small")
        along = "paths that start in blue" if chosen else "all indirect"
        sums.append(f"{along} ({indirect}) {_numbers(table, indirect)}")
    note = "" if legs is None else "; a × b is the indirect effect only if all is linear"
    ax.text(
        0.5, -0.5, f"{';  '.join(sums)}\nEffects with {100 * level:g}% intervals{note}", ha="center", va="top"
    )
    ax.set(xlim=(0, 1), ylim=(-0.9, top + 0.8))
    ax.set_axis_off()
    return ax
