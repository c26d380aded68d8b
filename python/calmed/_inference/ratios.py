"""The effects as risk or odds ratios, and their E-values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._errors import DataError, one_of, quoted, warn
from .._spec.arrays import Floats
from .study import Study

_ROUNDING = 1e-9
"""A mean is exact only to the balance of its weights."""

_FAR_ABOVE_ZERO = 4.0
"""In standard errors. Derived: a mean that far above zero has a logarithm in all but 1 of 30,000 samples."""


def check_scale(study: Study, scale: str) -> None:
    """Refuse an outcome whose means have no ratio, and question one whose ratio is of mere codes."""
    one_of("scale", scale, ("risk", "odds"))
    outcome = study.fit.roles.outcome
    summaries = [fit.profile.summaries[0] for fit in study.fits]
    low = min(summary.low for summary in summaries)
    high = max(summary.high for summary in summaries)
    if (survival := study.fit.roles.survival) is not None:
        if scale == "odds" and survival.measure == "rmst":
            raise DataError("A mean time has no odds. Use ratios('risk') for the ratios of the mean times.")
    elif scale == "odds" and (low < 0 or high > 1):
        raise DataError(
            f"The odds ratio needs an outcome that is from 0 to 1, but {quoted(outcome)} runs "
            f"from {low:.4g} to {high:.4g}. Recode it, or use the differences in effects."
        )
    elif low < 0:
        means = study.means.table(study.estimates)
        if len(unsure := means[means.estimate < _FAR_ABOVE_ZERO * means.std_error]):
            raise DataError(
                f"The risk ratio needs an outcome that is never negative, or means that are far above zero. "
                f"But {quoted(outcome)} runs from {low:.4g} to {high:.4g}, and {unsure.index[0]} is "
                f"{unsure.estimate.iloc[0]:.3g} with a standard error of {unsure.std_error.iloc[0]:.2g}. Use "
                "the differences in effects."
            )
    elif low > 0 and summaries[0].is_two_valued:
        warn(
            f"The outcome {quoted(outcome)} is {low:g} or {high:g} in all {study.fit.profile.n:,} rows, so "
            "these are ratios of mean codes, and not of risks. Recode it as 1 for the event and 0 "
            "otherwise."
        )


def log_ratios(study: Study, means: Floats, scale: str) -> Floats:
    """Give the effects on the log or logit scale. One that is exactly zero has a ratio of exactly 1."""
    estimates = study.estimates
    effects = study.effects
    least = _ROUNDING * np.nanmax(np.abs(estimates.values))
    is_undefined = (means <= least) | ((means >= 1 - _ROUNDING) & (scale == "odds"))
    for name in (*study.fit.question.shown, *study.fit.question.means):
        if is_undefined[..., number := study.fit.question.numbers[name]].any():
            value = round(float(means[..., number][is_undefined[..., number]].flat[0]), 8) + 0.0
            raise DataError(
                f"The {scale} ratio is undefined, because the mean {name} is {value:.4g}. "
                "Use the differences in effects."
            )
    logs = np.log(means if scale == "risk" else means / (1 - means))
    is_zero = (estimates.errors(effects.matrix) == 0) & (effects.linear(estimates) == 0)
    return np.where(is_zero, 0.0, 1.0) * estimates.combine(effects.matrix, logs)


def log_gradients(study: Study, scale: str) -> Floats:
    """Differentiate the log ratios with respect to the means."""
    means = study.estimates.values
    return np.nan_to_num(study.effects.matrix / (means if scale == "risk" else means * (1 - means)))


def ratio_table(study: Study, scale: str) -> pd.DataFrame:
    """Tabulate the ratios by the delta method."""
    check_scale(study, scale)
    values = log_ratios(study, study.estimates.values, scale)
    return as_ratios(
        study, study.estimates.table(study.effects.sums, values, log_gradients(study, scale)), scale
    )


def as_ratios(study: Study, logs: pd.DataFrame, scale: str) -> pd.DataFrame:
    """Carry a table of log ratios back to the ratios."""
    with np.errstate(over="ignore"):
        ratio, low, high = (np.exp(logs[column].to_numpy()) for column in ("estimate", "ci_low", "ci_high"))
    table = logs.assign(
        estimate=ratio,
        std_error=ratio * logs.std_error,
        ci_low=low,
        ci_high=high,
        log_std_error=logs.std_error,
    )
    # The bound behind an E-value needs an outcome that is never negative.
    if scale == "odds" or any(fit.profile.summaries[0].low < 0 for fit in study.fits):
        return table
    return table.assign(e_value=_e_value(ratio), e_value_ci=_e_value(np.clip(1, low, high)))


def _e_value(ratio: Floats) -> Floats:
    above_one = np.maximum(ratio, 1 / ratio)
    values: Floats = above_one + np.sqrt(above_one * (above_one - 1))
    return values
