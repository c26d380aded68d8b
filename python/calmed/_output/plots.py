"""Plots of tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._engine.descriptions import Descriptions
from .._spec.estimands import ESTIMANDS, PROPORTION, TOTAL
from .._spec.settings import whole_number
from .canvas import BLUE, COLOURS, GREY, RED, SCALES, axes, draw_intervals, label_rows, literal
from .digits import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIRECT = {name for estimand in ESTIMANDS.values() for name in estimand.direct_effects}


def effects(
    table: pd.DataFrame, words: Descriptions, level: float, ax: Axes | None, scale: str = "effects"
) -> Axes:
    """Draw each effect, with its paths beneath it."""
    stems = [name.partition("_via_")[0] for name in table.index]
    names = sorted(
        table.index.drop(PROPORTION, errors="ignore"),
        key=lambda name: stems.index(name.partition("_via_")[0]),
    )
    table = table.loc[names]
    ax = axes(ax, 1.2 + 0.4 * len(names))
    draw_intervals(
        ax,
        table,
        ["black" if name == TOTAL else RED if name in _DIRECT else BLUE for name in names],
        scale=scale,
    )
    label_rows(ax, list(map(words.short_meaning, names)))
    ax.set_xlabel(
        f"{SCALES[scale]} {literal(words.label(words.roles.outcome))}, with {100 * level:g}% interval"
    )
    return ax


def quantiles(tables: Mapping[str, pd.DataFrame], outcome: str, level: float, ax: Axes | None) -> Axes:
    """Draw each table, whose index holds the levels, under its name."""
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    lines = []
    for table, colour, marker in zip(tables.values(), itertools.cycle(COLOURS), itertools.cycle("osD^v")):
        table = table.sort_index()
        # The band of one level would have no width.
        band = {"linewidth": 0 if len(table) > 1 else 6, "alpha": 0.15}
        ax.fill_between(table.index, table.ci_low, table.ci_high, color=colour, **band)  # type: ignore[arg-type]
        lines += ax.plot(table.index, table.estimate, color=colour, marker=marker, markersize=4)
    ax.legend(lines, list(map(literal, tables)), frameon=False)
    ax.set(xlim=(0, 1), xlabel=f"Quantile of {literal(outcome)}")
    ax.set_ylabel(f"Effect on that quantile, with {100 * level:g}% intervals")
    return ax


def balance(table: pd.DataFrame, most: int, is_soft: bool, ax: Axes | None) -> Axes:
    """Draw the terms of the basis that began furthest from a target, and the others that remain so."""
    most = whole_number("terms", most, 1)
    gaps = table.abs().groupby("term", sort=False).max()
    is_inside = table.in_basis.groupby("term", sort=False).all()
    inside = gaps[is_inside].sort_values("smd_before", ascending=False)
    outside = gaps[~is_inside].sort_values("smd_after", ascending=False)
    outside = outside.head(max(most // 3, most - len(inside)))
    inside = inside.head(most - len(outside))
    shown = pd.concat([inside, outside])
    ax = axes(ax, 1.8 + 0.2 * len(shown))
    rows = np.arange(len(shown))
    ax.hlines(rows, shown.smd_before, shown.smd_after, color="#DDDDDD", zorder=1)
    ax.axvline(0.1, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    ax.scatter(shown.smd_before, rows, facecolors="white", edgecolors=GREY, label="before")
    ax.scatter(
        inside.smd_after,
        rows[: len(inside)],
        color=BLUE,
        label=f"after, {'softly balanced' if is_soft else 'in the basis'}",
    )
    ax.scatter(
        outside.smd_after, rows[len(inside) :], color=RED, marker="D", s=22, label="after, not in the basis"
    )
    label_rows(ax, list(shown.index))
    some = f"\n({len(shown):,} of {len(gaps):,} terms)" if len(shown) < len(gaps) else ""
    ax.set_xlabel(f"Largest gap to a target, in standard deviations{some}")
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        handletextpad=0.1,
        columnspacing=1,
    )
    return ax


def draws(
    table: pd.DataFrame, rows: pd.DataFrame, words: Descriptions, level: float, ax: Axes | None
) -> Axes:
    """Draw a histogram for each of `rows`, above its interval."""
    ax = axes(ax, 1.4 + 0.9 * len(rows))
    colours = list(itertools.islice(itertools.cycle(COLOURS), len(rows)))
    for row, (name, colour) in enumerate(zip(rows.index, colours, strict=True)):
        if len(values := table[name].dropna().to_numpy()):
            # A ratio's wildest draws would leave no room for the rest.
            low, high = np.quantile(values, [0.005, 0.995] if name == PROPORTION else [0, 1])
            counts, edges = np.histogram(values, min(60, 1 + math.isqrt(len(values))), (low, high))
            base = row - 0.08
            ax.stairs(
                base - 0.7 * counts / max(counts.max(), 1),
                edges,
                baseline=base,
                fill=True,
                color=colour,
                alpha=0.45,
            )
    draw_intervals(ax, rows, colours)
    label_rows(ax, list(map(words.label, rows.index)))
    ax.set_ylim(len(rows) - 0.75, -0.9)
    ax.set_xlabel(
        f"Bootstrap draws for {literal(words.label(words.roles.outcome))}, with estimate and "
        f"{100 * level:g}% interval"
    )
    return ax


def contours(
    effect: str,
    estimate: float,
    bias_scale: float,
    robustness: float,
    marks: Mapping[Hashable, tuple[float, float]],
    ax: Axes | None,
) -> Axes:
    """Draw the bound that moves toward zero, over the strengths of a confounder."""
    ax = axes(ax, 5.5)
    limit = min(0.95, max(0.02, 2 * robustness, *(1.2 * max(mark) for mark in marks.values())))
    shares = np.linspace(0, 1, 201) ** 2 * limit
    bound = estimate - math.copysign(bias_scale, estimate) * np.sqrt(np.outer(shares, shares / (1 - shares)))
    if bias_scale > 0:
        lines = ax.contour(shares, shares, bound, levels=8, colors=GREY, linewidths=0.7, linestyles="solid")
        ax.clabel(lines, fontsize="small")
    if bound.min() < 0 < bound.max():
        ax.contour(shares, shares, bound, levels=[0], colors=RED, linewidths=2)
    points = {f"robustness value, {percent(robustness)}": (robustness, robustness)}
    points |= {f"as strong as {literal(name)}": mark for name, mark in marks.items()}
    for (label, point), marker in zip(points.items(), itertools.cycle("oD^sv")):
        ax.plot(*point, marker, color=RED if marker == "o" else BLUE, clip_on=False, label=label)
    ax.legend(loc="upper right", framealpha=1)
    ax.set_xlabel("r2_weights: share of the weights' mean square")
    ax.set_ylabel("r2_outcome: share of the outcome's residual variance")
    ax.set_title(
        f"{'Lower' if estimate >= 0 else 'Upper'} bound on {literal(effect)} under a hidden confounder",
        loc="left",
    )
    return ax


def curve(
    table: pd.DataFrame, meaning: str, moderator: Hashable, outcome: Hashable, level: float, ax: Axes | None
) -> Axes:
    """Draw one effect against the values in a table's index."""
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    if len(table) > 2:
        ax.fill_between(table.index, table.ci_low, table.ci_high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(table.index, table.estimate, color=BLUE)
    else:
        ax.vlines(table.index, table.ci_low, table.ci_high, colors=BLUE)
        ax.scatter(table.index, table.estimate, c=BLUE)
        ax.set_xticks(table.index)
    ax.set_xlabel(literal(moderator))
    ax.set_ylabel(f"{literal(meaning)}\non {literal(outcome)}, with {100 * level:g}% intervals")
    return ax
