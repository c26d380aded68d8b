"""What to do about missing values depends on which columns have them, and in which rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
from numpy.typing import NDArray

from ..._spec.derived import source_of
from ..._spec.roles import Roles, columns_of

_DROP = "pass missing='drop' to leave those rows out"
_RATIO = " If it is a ratio whose denominator is zero there, pass outcome=Ratio(numerator, denominator)."
_STATE = " If a gap is a state of its own, such as a new user's past, pass missing='indicator'."
_LIMITS = {
    "weight": "missing='weight' covers only the outcome and the mediators. ",
    "indicator": "missing='indicator' covers only the covariates. ",
}
_IMPUTE = "in memory, with pool([mediate(one, ...) for one in impute(data, ...)])"


def remedy_for_gaps(name: Hashable, roles: Roles, gaps: Mapping[Hashable, NDArray[np.bool_]]) -> str:
    """Advise on a column's gaps, given the missing rows of every column that is known to have some."""
    outcome = source_of(columns_of(roles.outcome)[0])
    if (
        name in gaps
        and gaps.keys() >= set(roles.needed)
        and np.logical_and.reduce(list(gaps.values()))[gaps[name]].all()
    ):
        return f"They are blank in every column of the analysis, so {_DROP}."
    if name not in map(source_of, (*roles.columns, roles.exposure.column)):
        return f"It is part of the design, and cannot be imputed. Fill it in, or {_DROP}."
    if roles.survival is not None and name in map(source_of, columns_of(roles.outcome)):
        return (
            "missing='weight' does not apply to a Survival: give those who were lost the time when they were "
            f"last seen, as censored. Impute any others {_IMPUTE}, or {_DROP}."
        )
    weighable = {
        *roles.mediators,
        *map(source_of, columns_of(roles.outcome) if roles.survival is None else ()),
    }
    # Weighting would waste the outcomes of rows that lack only a mediator, and gaps may depend on those.
    have_left = all(
        outcome in gaps and gaps[outcome][missing].all()
        for other, missing in gaps.items()
        if other in roles.mediators
    )
    if {name, *gaps} <= weighable and roles.missing != "indicator" and have_left:
        return (
            f"Pass missing='weight' to let the other rows stand for them. Or impute them {_IMPUTE}, "
            f"or {_DROP}.{_RATIO * (name == roles.outcome)}"
        )
    limit = _LIMITS.get(roles.missing, "")
    state = _STATE * (name in roles.covariates and gaps.keys() <= set(roles.covariates))
    return f"{limit}Impute the values {_IMPUTE}, or {_DROP}.{state}"
