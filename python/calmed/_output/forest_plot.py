"""One effect in each group."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._spec.captions import Captions
from .canvas import BLUE, SCALES, axes, draw_intervals, label_rows, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 60
"""More names than this do not fit a page."""
_ROW = 0.22
"""In inches."""
_TICKS = 1.7
"""The room for a panel's own scale, in rows."""


def _names(index: pd.Index[Any], label: Captions) -> list[str]:
    return [", ".join(map(label, key)) if index.nlevels > 1 else label(key) for key in index]


def _panels(table: pd.DataFrame, level: str, label: Captions, ax: Axes | None) -> Axes:
    """Stack a panel for each item of one level of the index. The axes that hold them name the rows."""
    items, _ = pd.factorize(table.index.get_level_values(level))
    parts = [table[items == item] for item in range(items.max() + 1)]
    height = len(table) + _TICKS * len(parts)
    ax = axes(ax, 1.2 + _ROW * height)
    places: list[float] = []
    for number, part in enumerate(parts):
        first = len(places) + _TICKS * number
        places += [first + row for row in range(len(part))]
        panel = ax.inset_axes((0, 1 - (first + len(part)) / height, 1, len(part) / height))
        draw_intervals(panel, part, [BLUE] * len(part))
        panel.set(ylim=(len(part) - 0.5, -0.5), yticks=[])
        panel.tick_params(labelsize="small")
        panel.spines[["top", "right", "left"]].set_visible(False)
    ax.set_yticks(places, [literal(name) for part in parts for name in _names(part.index, label)])
    ax.set(ylim=(height - 0.5, -0.5), xticks=[], frame_on=False)
    ax.tick_params(length=0)
    return ax


def draw(
    table: pd.DataFrame,
    effect: str,
    outcome: Hashable,
    level: float,
    ax: Axes | None,
    *,
    scale: str,
    panels: str | None,
    label: Captions,
) -> Axes:
    """Draw a table whose index holds the groups. Each item of the level `panels` gets its own scale."""
    by = literal(", ".join(map(label, table.index.names)))
    if panels is not None and len(table.index.unique(panels)) <= _MOST_NAMED:
        ax = _panels(table, panels, label, ax)
    elif len(table) <= _MOST_NAMED:
        ax = axes(ax, 1.4 + _ROW * len(table))
        draw_intervals(ax, table, [BLUE] * len(table), scale=scale)
        label_rows(ax, _names(table.index, label))
    else:
        ax = axes(ax, 5)
        found = table.dropna(subset="estimate").sort_values("estimate")
        draw_intervals(ax, found, [BLUE] * len(found), size=3, scale=scale)
        by = f"{len(found):,} of {len(table):,} groups of {by}, by estimate"
    ax.set_ylabel(by)
    ax.set_xlabel(f"{literal(effect)}, with {100 * level:g}% interval")
    ax.set_title(f"{SCALES[scale]} {literal(label(outcome))}", loc="left")
    return ax
