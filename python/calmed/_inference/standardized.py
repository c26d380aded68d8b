"""The effects in standard deviations of the outcome, and for one of a dose."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._errors import DataError, quoted
from .._spec.arrays import Floats
from .contrasts import Contrasts
from .study import Study, estimates_of

_SCALES = ("sd of the outcome", "sd of the dose")


def standardized_table(study: Study) -> pd.DataFrame:
    """Divide the effects by the outcome's deviation, and count the noise in that."""
    fit = study.fit
    roles = fit.roles
    if roles.survival is not None or roles.ratio is not None:
        raise DataError(
            f"The outcome {quoted(roles.outcome)} has no value in each row, and so no standard deviation. "
            "Use lifts() or ratios().",
            "not_applicable",
        )
    found = [one.deviations() for one in study.fits]
    first = np.array(found[0].logarithms)

    def scales(logarithms: Floats) -> Floats:
        """Give both in the outcome's units, which are those in which rounding is judged."""
        values: Floats = np.exp(logarithms - first + first[0])
        return values

    each = [
        estimates_of(one).with_scales(scales(np.array(own.logarithms)), own.covariance)
        for one, own in zip(study.fits, found, strict=True)
    ]
    draws = study.further_draws(
        lambda asked: np.hstack([study.means.values[1:], scales(fit.bootstrap_deviations(asked))])
    )
    parts = Contrasts.of(study.pooled(each), [*fit.question.means, *_SCALES[: len(first)]], draws)
    effects = parts.sums(fit.question.effects) / parts[_SCALES[0]]
    if dose := roles.exposure.dose:
        shifts = float(np.exp(first[1] - first[0])) / dose.shift
        effects = effects * parts.sums({"shifts in a deviation": {_SCALES[1]: shifts}})
    return study.table(effects)
