"""The tables that follow from the means. Each is the same function of a fit, a pool and a bootstrap."""

from __future__ import annotations

import pandas as pd

from .._errors import Check, DataError, quoted, warn
from .._spec.derived import source_of
from .._spec.estimands import PROPORTION, TOTAL
from .._spec.roles import columns_of
from .contrasts import Contrasts
from .study import Study


def effects(study: Study) -> pd.DataFrame:
    """Tabulate the effects."""
    return study.table(study.effects)


def means(study: Study) -> pd.DataFrame:
    """Tabulate the means that are shown."""
    return study.table(study.means[study.fit.question.shown])


def halves(study: Study) -> Contrasts:
    """Give the mean of the decompositions."""
    estimand = study.fit.question.estimand
    if len(estimand.decompositions) == 1:
        raise DataError(
            f"A {estimand.at_risk} effect has one decomposition, so there is nothing to average. Ask the fit "
            "that it came from.",
            "not_applicable",
        )
    share = 1 / len(estimand.decompositions)
    directs, indirects = (dict.fromkeys(names, share) for names in zip(*estimand.decompositions, strict=True))
    return study.sums.sums({"indirect": indirects, "direct": directs})


def averaged(study: Study) -> pd.DataFrame:
    """Tabulate the halves, and the indirect one's share."""
    both = halves(study)
    return study.table(both.joined((both["indirect"] / study.sums[TOTAL]).named(PROPORTION)))


def lifts(study: Study) -> pd.DataFrame:
    """Tabulate each effect as a share of the control's mean."""
    base = study.means["y00"]
    if base.estimate[0] < 0 or base.may_be_zero():
        outcome = study.fit.roles.outcome
        message = (
            f"The lifts of {quoted(outcome)} are not meaningful: its mean under control is "
            f"{base.estimate[0]:.3g}, and is not clearly above zero. Report the effects themselves."
        )
        warn(Check("lifts_not_meaningful", message, tuple(map(source_of, columns_of(outcome)))))
    return study.table(study.sums / base)
