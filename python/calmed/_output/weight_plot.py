"""Histograms of the weights, counted where the rows are."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._estimates import Floats
from .._fit import Fit
from .canvas import COLOURS, GREY, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 60


def _count(scales: Floats, span: tuple[float, float], weights: Floats) -> NDArray[np.intp]:
    """Rows of the other arm have a weight of exactly zero, and are not counted."""
    columns = (column[column != 0] * scale for column, scale in zip(weights.T, scales, strict=True))
    return np.array([np.histogram(np.clip(column, *span), _BINS, span)[0] for column in columns])


def draw(fit: Fit, ax: Axes | None) -> Axes:
    """Draw each mean's weights as multiples of an equal weight."""
    ax, means = axes(ax), fit.layout.means
    scales = np.array([fit.source.survey.counts[number % 2] for number in means.values()], float)
    found = [fit.diagnostics[number] for number in means.values()]
    high = 1.02 * max(row["max_weight"] * scale for row, scale in zip(found, scales, strict=True) if row)
    low = min(0, *(row["min_weight"] * scale for row, scale in zip(found, scales, strict=True) if row))
    counts = fit.source.reduce(
        fit.output("Weights"), fit.settings.workers, partial(_count, scales, (low, high))
    )
    for name, row, heights, colour in zip(means, found, counts, COLOURS, strict=False):
        if row:
            label, style = f"{name}: {row['ess']:,.0f} effective rows", "-" if name[1] == name[2] else "--"
            ax.stairs(
                heights,
                np.linspace(low, high, _BINS + 1),
                color=colour,
                linestyle=style,
                linewidth=1.3,
                label=label,
            )
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.set_yscale("log")
    ax.set_ylim(bottom=0.7)
    ax.set_xlabel("Weight, as a multiple of an equal weight")
    ax.set_ylabel("Rows")
    ax.legend(frameon=False)
    return ax
