"""The effects as risk or odds ratios, and their E-values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._effects import Layout
from ._errors import DataError, one_of, quoted
from ._estimates import Estimates, Floats
from ._fit import Fit

_ROUNDING = 1e-9


def on_log_scale(fits: Sequence[Fit], means: Floats, scale: str) -> Floats:
    """Take the logarithm or the logit of the means, or say why they have none."""
    one_of("scale", scale, ("risk", "odds"))
    outcomes = [fit.source.survey.summaries[0] for fit in fits]
    low, high = min(summary[1] for summary in outcomes), max(summary[2] for summary in outcomes)
    if low < 0 or (scale == "odds" and high > 1):
        needed = "never negative" if scale == "risk" else "from 0 to 1"
        raise DataError(
            f"The {scale} ratio needs an outcome that is {needed}, but {quoted(fits[0].roles.outcome)} runs "
            f"from {low:.4g} to {high:.4g}. Recode it, or use the differences in effects."
        )
    # A mean is exact only to the balance of its weights.
    is_undefined = (means <= _ROUNDING * outcomes[0][3]) | ((means >= 1 - _ROUNDING) & (scale == "odds"))
    for name, number in fits[0].layout.calibrations.items():
        if is_undefined[..., number].any():
            value = round(float(means[..., number][is_undefined[..., number]].flat[0]), 8) + 0.0
            raise DataError(
                f"The {scale} ratio is undefined, because the mean {name} is {value:.4g}. "
                "Use the differences in effects."
            )
    logs: Floats = np.log(means if scale == "risk" else means / (1 - means))
    return logs


def log_contrasts(layout: Layout, estimates: Estimates, logs: Floats) -> Floats:
    """Give the log ratios. An effect that is exactly zero has a ratio of exactly 1."""
    is_zero = (estimates.errors(layout.contrasts) == 0) & (np.delete(layout.evaluate(estimates), 5) == 0)
    return np.where(is_zero, 0.0, 1.0) * estimates.combine(layout.contrasts, logs)


def log_gradients(layout: Layout, estimates: Estimates, scale: str) -> Floats:
    """Differentiate the log ratios with respect to the means."""
    means = estimates.values
    return np.nan_to_num(layout.contrasts / (means if scale == "risk" else means * (1 - means)))


def ratio_table(fits: Sequence[Fit], estimates: Estimates, scale: str) -> pd.DataFrame:
    """Tabulate the ratios by the delta method."""
    layout = fits[0].layout
    values = log_contrasts(layout, estimates, on_log_scale(fits, estimates.values, scale))
    return as_ratios(
        estimates.table(list(layout.pairs), values, log_gradients(layout, estimates, scale)), scale
    )


def as_ratios(logs: pd.DataFrame, scale: str) -> pd.DataFrame:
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
    if scale == "odds":
        return table
    return table.assign(e_value=_e_value(ratio), e_value_ci=_e_value(np.clip(1, low, high)))


def _e_value(ratio: Floats) -> Floats:
    above_one = np.maximum(ratio, 1 / ratio)
    values: Floats = above_one + np.sqrt(above_one * (above_one - 1))
    return values
