"""Reads from a frame all that helps to predict its gaps."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._errors import DataError, counted, quoted
from ..._spec.measures import Survival
from ..._spec.roles import Roles
from .columns import Column
from .derived import EVENT
from .frames import Frame
from .incomplete import Coded, cumulative_hazard
from .keys import cluster_keys
from .quantities import as_quantity
from .treatment import LEFT_OUT, MAX_ARMS, pointer_to_dose, section_of


def _complete(frame: Frame, name: Hashable) -> Column:
    column = frame.read(name)
    if (missing := column.missing()) is not None:
        raise DataError(
            f"Column {quoted(name)} is missing in {counted(int(missing.sum()))}. It is part of the design, "
            "and cannot be imputed. Fill it in, or leave those rows out."
        )
    return column


def _quantity(name: Hashable, role: str, column: Column) -> Coded:
    return Coded.of(name, as_quantity(name, role, column, np.ones(len(column.values), bool)))


def has_event(frame: Frame, outcome: Survival) -> NDArray[np.bool_]:
    """Say which rows are known to end in the event of interest."""
    found: NDArray[np.bool_] = _quantity(outcome.event, "event", frame.read(outcome._ending)).values == EVENT
    return found


def _outcome_columns(frame: Frame, outcome: Hashable) -> list[Coded]:
    if not isinstance(outcome, Survival):
        return [Coded.of(outcome, frame.read(outcome))]
    times = _quantity(outcome.time, "outcome", frame.read(outcome.time))
    hazards = cumulative_hazard(times, has_event(frame, outcome))
    return [hazards, Coded.of(outcome.event, frame.read(outcome.event).labelled())]


def _baseline(frame: Frame, roles: Roles) -> list[Coded]:
    """The sampling weights and the strata predict as covariates do."""
    coded = [Coded.of(name, frame.read(name)) for name in roles.covariates]
    if roles.weights is not None:
        coded.append(Coded.of(roles.weights, _complete(frame, roles.weights)))
    if roles.strata is not None:
        coded.append(Coded.of(roles.strata, _complete(frame, roles.strata).labelled()))
    return coded


def _later(frame: Frame, roles: Roles, auxiliary: Sequence[Hashable]) -> list[Coded]:
    dose = [] if roles.dose is None else [roles.dose.column]
    coded = [Coded.of(name, frame.read(name)) for name in (*dose, *roles.mediators)]
    for outcome in (roles.outcome, *roles.further):
        coded += _outcome_columns(frame, outcome)
    return coded + [Coded.of(name, frame.read(name)) for name in auxiliary]


def in_causal_order(
    frame: Frame, roles: Roles, auxiliary: Sequence[Hashable]
) -> tuple[list[Coded], list[Coded]]:
    """Give the columns that come before the treatment, and the rest. One with two roles keeps its first."""
    baseline = _baseline(frame, roles)
    distinct: dict[Hashable, Coded] = {}
    for one in baseline + _later(frame, roles, auxiliary):
        distinct.setdefault(one.name, one)
    ordered = list(distinct.values())
    count = len({one.name for one in baseline})
    return ordered[:count], ordered[count:]


def coded_clusters(frame: Frame, roles: Roles) -> NDArray[np.uint32] | None:
    """Number each row's cluster. What a unit shares says more of its rows than what a larger cluster does."""
    units = roles.cluster if roles.within is None else (roles.within,)
    if not units:
        return None
    strata = [] if roles.strata is None else [roles.strata]
    keys = cluster_keys([_complete(frame, name) for name in (*strata, *units)])
    return np.unique(keys, return_inverse=True)[1].astype(np.uint32)


def coded_arms(frame: Frame, roles: Roles) -> tuple[Coded, NDArray[np.intp]]:
    """Give each row's arm, with the control as 0, and a row in each. A level's spellings are one arm."""
    coded = Coded.of(roles.treatment, frame.read(roles.treatment).labelled())
    sections = [section_of(level, roles) for level in coded.levels]
    is_by_meaning = not (roles.treated or roles.control) and LEFT_OUT not in sections
    keys = [(section != 0, section if is_by_meaning else code) for code, section in enumerate(sections)]
    arms = {key: arm for arm, key in enumerate(sorted(set(keys)))}
    if len(arms) > MAX_ARMS:
        raise DataError(
            f"The treatment {quoted(roles.treatment)} has {len(arms):,} different values. "
            f"{pointer_to_dose(roles)}"
        )
    # A gap gets the code -1, which picks the NaN at the end.
    arm_of_code = np.array([*(arms[key] for key in keys), np.nan])
    values = arm_of_code[np.nan_to_num(coded.values, nan=-1).astype(np.intp)]
    return Coded(coded.name, values), np.array([np.argmax(values == arm) for arm in arms.values()])
