"""The chance of treatment in each arm, with the cut of population='overlap'."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._engine.descriptions import Descriptions
from .._engine.fit import Fit
from .._engine.progress import ProgressBar
from .._engine.trimming import trimming_of
from .._errors import DataError, counted
from .._spec.trimming import EDGES, Trimming
from .canvas import COLOURS, GREY, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = np.array([0.001, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])


def _trimming(fit: Fit) -> Trimming:
    """Give the rule that the fit used, or else the one that it would have."""
    fit.roles.exposure.require_arms(", and so no chance of treatment to plot. Try plot_weights().")
    with ProgressBar(fit.settings.progress, "Overlap") as bar:
        found = fit.profile.trimming or trimming_of(fit.source, fit.roles, fit.settings.workers, bar)
    if found is None:
        raise DataError(
            "No covariate varies, so every row has the same chance of treatment. Name covariates=.",
            "not_applicable",
        )
    return found


def draw(fit: Fit, words: Descriptions, ax: Axes | None) -> Axes:
    """Draw the chance of the treated arm on the scale of log-odds, where its tails can be seen."""
    trimming = _trimming(fit)
    ax = axes(ax)
    treated = fit.roles.exposure.compared[1]
    for section, colour in zip(reversed(fit.roles.exposure.compared), COLOURS, strict=False):
        heights = trimming.counts[treated, section]
        is_labelled = any(level in words.label for level in fit.profile.arm_levels(section, fit.roles))
        name = words.arm(section) if is_labelled else fit.roles.exposure.rows(section)
        label = f"{name}: {counted(round(heights.sum()))}"
        ax.stairs(heights, EDGES, color=colour, linewidth=1.3, label=literal(label))
    least = trimming.least_log_odds
    ax.axvline(least[treated], color=GREY, linestyle="--", linewidth=0.8, label="cut of population='overlap'")
    # With more arms, a high chance of this one leaves no single other arm too little.
    if len(least) == 2:
        ax.axvline(-least[0], color=GREY, linestyle="--", linewidth=0.8)
    ax.set_xticks(np.log(_TICKS / (1 - _TICKS)), [f"{tick:g}" for tick in _TICKS])
    name = words.label(fit.roles.treatment) if fit.roles.treatment in words.label else "treatment"
    ax.set_xlabel(f"Chance of {literal(name)}, given the covariates")
    ax.set_ylabel("Rows")
    ax.legend(frameon=False)
    return ax
