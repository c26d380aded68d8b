"""Histograms of the weights, counted where the rows are."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._engine.fit import Fit
from .._engine.products import weight_histograms
from .._spec.captions import Captions
from .canvas import COLOURS, GREY, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 60


def draw(fit: Fit, label: Captions, ax: Axes | None) -> Axes:
    """Draw each mean's weights as multiples of an equal weight."""
    ax = axes(ax)
    found = {name: fit.diagnostics[name] for name in fit.question.shown}
    high = 1.02 * max(one.max_weight * one.people for one in found.values() if one)
    edges = np.linspace(min(one.min_weight * one.people for one in found.values() if one), high, _BINS + 1)
    counts = weight_histograms(fit, np.array([one.people if one else 0 for one in found.values()]), edges)
    for (name, one), heights, colour in zip(found.items(), counts, COLOURS, strict=False):
        if one:
            text = f"{literal(label(name))}: {one.ess:,.0f} effective rows"
            style = "-" if name[1] == name[2] else "--"
            ax.stairs(heights, edges, color=colour, linestyle=style, linewidth=1.3, label=text)
    ax.axvline(1, color=GREY, linewidth=0.8, zorder=0)
    ax.set_yscale("log")
    ax.set_ylim(bottom=0.7)
    ax.set_xlabel("Weight, as a multiple of an equal weight")
    ax.set_title(f"Weights for the effect of {literal(label(fit.roles.treatment))}", loc="left")
    ax.set_ylabel("Rows")
    ax.legend(frameon=False)
    return ax
