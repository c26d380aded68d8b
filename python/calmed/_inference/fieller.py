"""Fieller's confidence set for the proportion mediated."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .._core import t_critical
from .._errors import DataError
from .._spec.estimands import PROPORTION
from .study import Study


def fieller_table(study: Study) -> pd.DataFrame:
    """Solve (nie − p·total)² ≤ t²·Var(nie − p·total) for p."""
    share = study.fit.question.estimand.share
    estimates = study.estimates
    if share is None:
        raise DataError(
            "A controlled effect has no proportion mediated. Ask the fit that it came from.", "not_applicable"
        )
    parts = study.sums[share.denominator, share.numerator]
    total, indirect = parts.estimate.tolist()
    if math.isnan(indirect):
        raise DataError(
            "There is no proportion mediated, because no weights exist for nie. See the warnings.",
            "not_applicable",
        )
    contrasts = parts.gradients
    # The fewer degrees of freedom serve for every p.
    critical = t_critical((1 - estimates.level) / 2, estimates.delta.freedom(contrasts).min())
    form = np.outer([total, indirect], [total, indirect]) - critical**2 * (
        contrasts @ estimates.covariance @ contrasts.T
    )
    (square, cross), (_, constant) = (form / (np.abs(form).max() or 1)).tolist()
    root = math.sqrt(max(cross**2 - square * constant, 0))
    limits = [-math.inf, math.inf]
    gap = [math.nan, math.nan]
    if square > 0:
        limits = [(cross - root) / square, (cross + root) / square]
    elif square < 0 < root:
        gap = [(cross + root) / square, (cross - root) / square]
    estimate, _, low, high, *_ = study.effects[PROPORTION].table().to_numpy()[0]
    rows = [
        [estimate, low, high, math.isfinite(low), math.nan, math.nan],
        [estimate, *limits, square > 0, *gap],
    ]
    return pd.DataFrame(
        rows, ["delta", "fieller"], ["estimate", "ci_low", "ci_high", "bounded", "gap_low", "gap_high"]
    )
