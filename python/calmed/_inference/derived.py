"""The tables that follow from the means. Each is the same function of a fit, a pool and a bootstrap."""

from __future__ import annotations

import pandas as pd

from .._errors import DataError
from .._spec.estimands import PROPORTION, TOTAL
from .study import Study


def effects(study: Study) -> pd.DataFrame:
    """Tabulate the effects."""
    return study.table(study.effects)


def means(study: Study) -> pd.DataFrame:
    """Tabulate the means that are shown."""
    return study.table(study.means[study.fit.question.shown])


def averaged(study: Study) -> pd.DataFrame:
    """Tabulate the mean of the decompositions."""
    estimand = study.fit.question.estimand
    if len(estimand.decompositions) == 1:
        raise DataError(
            f"A {estimand.at_risk} effect has one decomposition, so there is nothing to average. Ask the fit "
            "that it came from.",
            "not_applicable",
        )
    share = 1 / len(estimand.decompositions)
    directs, indirects = (dict.fromkeys(names, share) for names in zip(*estimand.decompositions, strict=True))
    halves = study.sums.sums({"indirect": indirects, "direct": directs})
    return study.table(halves.joined((halves["indirect"] / study.sums[TOTAL]).named(PROPORTION)))
