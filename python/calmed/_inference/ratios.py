"""The effects as risk or odds ratios, and their E-values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._errors import Check, DataError, quoted, warn
from .._spec.arrays import Floats
from .contrasts import Contrasts
from .study import Study

_ROUNDING = 1e-9
"""A mean is exact only to the balance of its weights."""

_FAR_ABOVE_ZERO = 4.0
"""In standard errors. Derived: a mean that far above zero has a logarithm in all but 1 of 30,000 samples."""


def check_scale(study: Study, scale: str) -> None:
    """Refuse an outcome whose means have no ratio, and question one whose ratio is of mere codes."""
    outcome = study.fit.roles.outcome
    is_plain = study.fit.roles.ratio is None
    summaries = [fit.profile.summaries[0] for fit in study.fits]
    low = min(summary.low for summary in summaries)
    high = max(summary.high for summary in summaries)
    if (survival := study.fit.roles.survival) is not None:
        if scale == "odds" and survival.measure == "rmst":
            raise DataError(
                "A mean time has no odds. Use ratios('risk') for the ratios of the mean times.",
                "not_applicable",
                [outcome],
            )
    elif scale == "odds" and (low < 0 or (high > 1 and is_plain)):
        raise DataError(
            f"The odds ratio needs an outcome that is from 0 to 1, but {quoted(outcome)} runs "
            f"from {low:.4g} to {high:.4g}. Recode it, or use the differences in effects.",
            "not_applicable",
            [outcome],
        )
    elif low < 0:
        means = study.means[study.fit.question.shown].table()
        if len(unsure := means[means.estimate < _FAR_ABOVE_ZERO * means.std_error]):
            raise DataError(
                f"The risk ratio needs an outcome that is never negative, or means that are far above zero. "
                f"But {quoted(outcome)} runs from {low:.4g} to {high:.4g}, and {unsure.index[0]} is "
                f"{unsure.estimate.iloc[0]:.3g} with a standard error of {unsure.std_error.iloc[0]:.2g}. Use "
                "the differences in effects.",
                "not_applicable",
                [outcome],
            )
    elif is_plain and low > 0 and summaries[0].is_two_valued:
        warn(
            Check(
                "ratio_of_codes",
                f"The outcome {quoted(outcome)} is {low:g} or {high:g} in all {study.fit.profile.n:,} rows, "
                "so these are ratios of mean codes, and not of risks. Recode it as 1 for the event and 0 "
                "otherwise.",
                (outcome,),
            )
        )


def _logarithms(study: Study, scale: str) -> Contrasts:
    """Put the means on the log or the logit scale."""
    means = study.means
    values = means.values
    least = _ROUNDING * np.nanmax(np.abs(means.estimate))
    is_undefined = (values <= least) | ((values >= 1 - _ROUNDING) & (scale == "odds"))
    if is_undefined.any():
        draw = int(is_undefined.any(axis=1).argmax())
        numbers = study.fit.question.numbers
        name = next(one for one in (*study.fit.question.shown, *numbers) if is_undefined[draw, numbers[one]])
        fault = (
            f"The {scale} ratio is undefined, because the mean {name} is "
            f"{round(float(values[draw, numbers[name]]), 8) + 0.0:.4g}. Use the differences in effects."
        )
        in_draws = f"In some replicates: {fault} Or try method='bayesian', which drops no event."
        raise DataError(in_draws if draw else fault, "not_applicable")
    rest = np.ones_like(values) if scale == "risk" else 1 - values
    return means.mapped(np.log(values / rest), 1 / (means.estimate * rest[0]))


def ratio_table(study: Study, scale: str) -> pd.DataFrame:
    """Tabulate the ratios, with intervals that are made on the scale of their logarithms."""
    check_scale(study, scale)
    logs = study.table(_logarithms(study, scale).sums(study.fit.question.effects))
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
