"""The look that all the plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import optional_module

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = COLOURS[:2]
GREY = "#777777"
SCALES = {"effects": "Effect on", "lifts": "Lift in", "risk": "Risk ratio for", "odds": "Odds ratio for"}
_LONGEST = 60


def axes(ax: Axes | None, height: float = 4.0, width: float = 7.0) -> Axes:
    """Give the caller's axes, or those of a new figure."""
    if ax is None:
        ax = optional_module("matplotlib.pyplot", "plot").subplots(
            figsize=(width, height), layout="constrained"
        )[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object, longest: int = _LONGEST) -> str:
    """Shorten the caller's text, and keep matplotlib from reading it as mathematics."""
    text = str(name)
    if len(text) > longest:
        # Long names often differ only at their ends.
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def label_rows(ax: Axes, labels: Sequence[object]) -> None:
    """Name rows 0, 1, … from the top down."""
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def draw_intervals(
    ax: Axes, table: pd.DataFrame, colours: list[str], size: float = 30, scale: str = "effects"
) -> None:
    """Draw a row for each estimate, beside the line of no effect. Ratios are on the scale of logarithms."""
    rows = np.arange(len(table))
    is_ratio = scale in ("risk", "odds")
    ax.axvline(int(is_ratio), color=GREY, linewidth=0.8, zorder=0)
    ax.hlines(rows, table.ci_low, table.ci_high, colors=colours, linewidth=size / 18)
    ax.scatter(table.estimate, rows, s=size, c=colours, zorder=3)
    ticker = optional_module("matplotlib.ticker", "plot")
    if is_ratio:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        ax.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5)) if high > 10 * low else ticker.AutoLocator()
        )
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    elif scale == "lifts":
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    for row in np.flatnonzero(table.estimate.isna()).tolist():
        ax.text(
            0.5, row, "no estimate", color=GREY, ha="center", va="center", transform=ax.get_yaxis_transform()
        )
