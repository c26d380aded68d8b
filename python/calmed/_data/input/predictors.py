"""Reads from a frame all that helps to predict its gaps."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import DataError, counted, quoted
from ..._spec.measures import Survival
from ..._spec.roles import Roles
from .columns import Column
from .copies import column_names
from .derived import EVENT, with_derived
from .frames import Frame, open_frame
from .incomplete import Coded, Incomplete, cumulative_hazard
from .keys import cluster_keys
from .quantities import as_quantity
from .treatment import LEFT_OUT, MAX_ARMS, pointer_to_dose, section_of


def _quantity(name: Hashable, role: str, column: Column) -> Coded:
    return Coded.of(name, "Outcome", as_quantity(name, role, column, np.ones(len(column.values), bool)))


def has_event(frame: Frame, outcome: Survival) -> NDArray[np.bool_]:
    """Say which rows are known to end in the event of interest."""
    found: NDArray[np.bool_] = _quantity(outcome.event, "event", frame.read(outcome._ending)).values == EVENT
    return found


def _outcome_columns(frame: Frame, outcome: Hashable) -> list[Coded]:
    if not isinstance(outcome, Survival):
        return [Coded.of(outcome, "Outcome", frame.read(outcome))]
    times = _quantity(outcome.time, "outcome", frame.read(outcome.time))
    hazards = cumulative_hazard(times, has_event(frame, outcome))
    return [hazards, Coded.of(outcome.event, "Outcome", frame.read(outcome.event).labelled())]


def _arms(frame: Frame, roles: Roles) -> Coded:
    """Code each row's arm, with the control as 0. A level's spellings are one arm, under the first."""
    coded = Coded.of(roles.treatment, "Arm", frame.read(roles.treatment).labelled())
    sections = [section_of(level, roles) for level in coded.levels]
    is_by_meaning = not (roles.treated or roles.control) and LEFT_OUT not in sections
    keys = [(section != 0, section if is_by_meaning else code) for code, section in enumerate(sections)]
    arms = {key: arm for arm, key in enumerate(sorted(set(keys)))}
    if len(arms) > MAX_ARMS:
        raise DataError(
            f"The treatment {quoted(roles.treatment)} has {len(arms):,} different values. "
            f"{pointer_to_dose(roles)}",
            "treatment_levels",
            [roles.exposure.column],
        )
    # A gap gets the code -1, which picks the NaN at the end.
    arm_of_code = np.array([*(arms[key] for key in keys), np.nan])
    values = arm_of_code[np.nan_to_num(coded.values, nan=-1).astype(np.intp)]
    return replace(coded, values=values, levels=tuple(coded.levels[keys.index(key)] for key in arms))


@dataclass(frozen=True)
class _Reader:
    frame: Frame
    roles: Roles
    rows: NDArray[np.intp]
    """Those that are not wholly blank."""

    def design(self, name: Hashable) -> Column:
        column = self.frame.read(name)
        if (missing := column.missing()) is not None and (count := int(missing[self.rows].sum())):
            raise DataError(
                f"Column {quoted(name)} is missing in {counted(count)}. It is part of the design, and "
                "cannot be imputed. Fill it in, or leave those rows out.",
                "missing_values",
                [name],
            )
        return column

    def in_causal_order(self, auxiliary: Sequence[Hashable]) -> Iterator[Coded]:
        """The sampling weights and the strata predict as covariates do."""
        frame = self.frame
        roles = self.roles
        yield from (Coded.of(name, "Covariate", frame.read(name)) for name in roles.covariates)
        if roles.weights is not None:
            yield Coded.of(roles.weights, "Covariate", self.design(roles.weights))
        if roles.strata is not None:
            yield Coded.of(roles.strata, "Covariate", self.design(roles.strata).labelled())
        dose = roles.exposure.dose
        yield Coded.of(dose.column, "Dose", frame.read(dose.column)) if dose else _arms(frame, roles)
        yield from (Coded.of(name, "Mediator", frame.read(name)) for name in roles.mediators)
        for outcome in (roles.outcome, *roles.further):
            yield from _outcome_columns(frame, outcome)
        yield from (Coded.of(name, "Auxiliary", frame.read(name)) for name in auxiliary)

    def clusters(self) -> Iterator[NDArray[np.uint32]]:
        """Number each row's cluster, and then its unit."""
        roles = self.roles
        strata = [] if roles.strata is None else [roles.strata]
        for names in filter(None, [roles.cluster, () if roles.within is None else (roles.within,)]):
            keys = cluster_keys([self.design(name) for name in (*strata, *names)])
            yield np.unique(keys[self.rows], return_inverse=True)[1].astype(np.uint32)


def _not_blank(data: Any, first: Sequence[Hashable]) -> NDArray[np.intp]:
    """Find the rows that have a value in some column. A spreadsheet's empty rows are no people."""
    is_blank = np.ones(len(open_frame(data, first).index), bool)
    for name in dict.fromkeys([*first, *column_names(data)]):
        with contextlib.suppress(DataError):
            missing = open_frame(data, [name]).read(name).missing()
            is_blank &= False if missing is None else missing
        if not is_blank.any():
            break
    return np.flatnonzero(~is_blank)


def read_incomplete(data: Any, roles: Roles, auxiliary: Sequence[Hashable]) -> Incomplete:
    """Read the columns in causal order. One with two roles keeps its first."""
    needed = [*roles.needed, *auxiliary]
    frame = with_derived(open_frame(data, needed), roles)
    reader = _Reader(frame, roles, _not_blank(data, needed))
    distinct: dict[Hashable, Coded] = {}
    for one in reader.in_causal_order(auxiliary):
        distinct.setdefault(one.name, replace(one, values=one.values[reader.rows]))
    return Incomplete(list(distinct.values()), list(reader.clusters()), reader.rows, len(frame.index))
