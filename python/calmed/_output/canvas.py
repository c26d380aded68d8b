"""The look that all the plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._errors import optional_module

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = COLOURS[:2]
GREY = "#777777"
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


def mark_zero(ax: Axes) -> None:
    """Draw the line of no effect."""
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
