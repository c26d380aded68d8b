"""The effects on quantiles of the outcome."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core import NEARBY_REACH, Quantiles, t_critical, t_tail
from .._engine.fit import Fit
from .._errors import DataError, quoted
from .._spec.arrays import Floats
from .._spec.settings import real_number
from .contrasts import Contrasts
from .estimates import Estimates
from .study import Study, estimates_of

DECILES = tuple(tenths / 10 for tenths in range(1, 10))
_FEWEST_BEYOND = 5
"""The effective rows past a level. Derived: with fewer, a 95% limit would lie past the last of them."""
_MOST_LEVELS = 99
"""Every percentile. Each level adds a regressor for each mean."""
_DIRECTIONS = 512
"""In which a confidence region is searched. Derived: the nearest is within a degree, in a plane."""
_RADII = np.linspace(0, NEARBY_REACH, 161)
"""In standard errors, at which a p-value is sought."""


def as_levels(given: float | Iterable[float]) -> list[float]:
    """Read one level, or several."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    levels = list(dict.fromkeys(map(real_number, listed)))
    if not 0 < len(levels) <= _MOST_LEVELS or not all(0 < level < 1 for level in levels):
        raise DataError(
            f"levels={given!r:.60} is not allowed. Give up to {_MOST_LEVELS} numbers between 0 and 1, such "
            "as [0.1, 0.5, 0.9]."
        )
    return levels


def _check_outcome(fit: Fit) -> None:
    roles = fit.roles
    outcome = f"The outcome {quoted(roles.outcome)}"
    if roles.ratio is not None:
        fault = f"{outcome} is a ratio of sums, and so has no quantiles. Ask for those of its numerator."
    elif roles.survival is not None:
        fault = "A Survival is censored, so its late quantiles are not seen. Fit it at several horizons."
    elif fit.profile.summaries[0].is_two_valued:
        fault = (
            f"{outcome} has two values, so its mean tells its whole distribution. Use effects, or ratios()."
        )
    elif roles.within is not None:
        fault = (
            "A unit's effect can be taken out of a mean, but not out of a quantile. Pass the unit as "
            "cluster=, or analyse whether the outcome passes some thresholds."
        )
    else:
        return
    raise DataError(fault, "not_applicable")


def _check_rows(fit: Fit, levels: Sequence[float]) -> None:
    rows = min(found.ess for name in fit.question.shown if (found := fit.diagnostics[name]))
    farthest = max(levels, key=lambda level: abs(level - 0.5))
    if rows * min(farthest, 1 - farthest) < _FEWEST_BEYOND:
        least = math.ceil(1000 * _FEWEST_BEYOND / rows) / 1000
        remedy = f"Choose levels from {least:g} to {1 - least:g}" if least <= 0.5 else "Use effects"
        raise DataError(
            f"The level {farthest:g} is too far out in {quoted(fit.roles.outcome)}: some weights are worth "
            f"{rows:,.0f} rows, and under {_FEWEST_BEYOND} of those lie beyond it. {remedy}.",
            "too_few_rows",
            [fit.roles.outcome],
        )


def _estimates(fit: Fit, found: Quantiles) -> Estimates:
    sparsities = np.nan_to_num(found.sparsities)
    # A quantile moves from row to row, in steps of about the sparsity over the rows. A dose's small shift may
    # move it by no row at all, so an effect's error must be at least one such step.
    rows = [own.ess if (own := fit.diagnostics[mean]) else math.inf for mean in fit.question.means]
    within = found.covariance * np.outer(sparsities, sparsities) + np.diag((sparsities / rows) ** 2 / 2)
    return replace(estimates_of(fit), values=np.array(found.values), within=within, skewed=None, settled=None)


def _ranges(found: Quantiles, multiples: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Give an effect's least and greatest value, with its shares within each radius of their estimates."""
    used = np.flatnonzero(multiples)
    covariance = found.covariance[np.ix_(used, used)]
    errors = np.sqrt(np.abs(covariance.diagonal())).clip(np.finfo(float).tiny ** 0.25)
    sizes, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(used)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    last = found.nearby.shape[1] - 1
    values = np.zeros((len(radii), _DIRECTIONS))
    for mean, moves in zip(used, axes @ (directions * np.sqrt(sizes.clip(0))).T, strict=True):
        # The middle step is the level itself, and the half rounds to the nearest.
        steps = np.outer(radii, moves * (last / 2 / NEARBY_REACH)) + (last / 2 + 0.5)
        values += (multiples[mean] * found.nearby[mean]).take(steps.astype(np.intp), mode="clip")
    return values.min(axis=1), values.max(axis=1)


def _inverted(each: Sequence[Quantiles], multiples: Floats, level: float, df: float) -> dict[str, float]:
    """Invert the test of an effect. Of several imputations, the interval holds each one's."""
    critical = t_critical((1 - level) / 2, df)
    radii = np.sort([*_RADII, critical])
    lows, highs = zip(*(_ranges(found, multiples, radii) for found in each), strict=True)
    low = np.minimum.accumulate(np.min(lows, axis=0))
    high = np.maximum.accumulate(np.max(highs, axis=0))
    at = np.searchsorted(radii, critical)
    radius = radii[(low <= 0) & (high >= 0)].min(initial=NEARBY_REACH)
    return {
        "std_error": (high[at] - low[at]) / (2 * critical),
        "ci_low": low[at],
        "ci_high": high[at],
        "p_value": 2 * t_tail(radius, df),
    }


def _at_one_level(study: Study, each: Sequence[Quantiles], shares: Floats | None) -> pd.DataFrame:
    """`each` has one for each fit, and `shares` a bootstrap's draws of the first one's."""
    question = study.fit.question
    estimates = study.pooled(list(map(_estimates, study.for_quantiles, each)))
    first = each[0]
    draws = None if shares is None else first.values + (shares - first.shares) * first.sparsities
    effects = Contrasts.of(estimates, question.means, draws).sums(question.effects)
    table = study.table(effects)
    are_heaped = np.any([found.are_heaped for found in each], axis=0)
    rows = table.to_dict("records")
    for row, multiples, df in zip(
        rows, effects.gradients, estimates.delta.freedom(effects.gradients), strict=True
    ):
        if are_heaped[multiples != 0].any() and not math.isnan(row["estimate"]):
            row.update(_inverted(each, multiples, estimates.level, df).items())
    return pd.DataFrame(rows, table.index)


def quantile_table(study: Study, levels: Sequence[float]) -> pd.DataFrame:
    """Tabulate the effects at each level."""
    for fit in study.fits:
        _check_outcome(fit)
        _check_rows(fit, levels)
    fits = study.for_quantiles
    found = [fit.quantiles(levels) for fit in fits]
    draws = study.further_draws(lambda replicates: fits[0].bootstrap_shares(replicates, found[0]))
    shares = [None] * len(levels) if draws is None else np.hsplit(draws, len(levels))
    tables = (_at_one_level(study, each, own) for *each, own in zip(*found, shares, strict=True))
    return pd.concat(tables, keys=levels, names=["level", "effect"])
