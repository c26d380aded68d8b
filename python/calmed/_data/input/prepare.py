"""Copies the columns of the rows that count into a part."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Splitter, Summary
from ..._errors import DataError
from ..._spec.derived import TreatmentLevel, UnitCode, UnitMean
from ..._spec.measures import Survival
from ..._spec.roles import Roles
from . import buffers
from .columns import Column
from .derived import with_derived
from .frames import Frame
from .keys import cluster_keys, clusters_by_stratum, group_codes, sampled
from .part import GAP, Part
from .quantities import for_core
from .rows import LARGEST, Sorting, Tally
from .treatment import LEFT_OUT


def _role(name: Hashable, roles: Roles) -> str | None:
    """Name the role of a column that must be numbers."""
    if isinstance(name, TreatmentLevel):
        return None
    if name in roles.stages:
        return "dose" if name == roles.exposure.column else None
    outcomes = (roles.outcome, *roles.further)
    return (
        "event" if any(isinstance(one, Survival) and one._ending == name for one in outcomes) else "outcome"
    )


def _with_gaps(column: Column) -> NDArray[Any]:
    if column.absent is None or not column.absent.any():
        return column.values
    return np.where(column.absent, GAP if column.is_labelled else np.nan, column.values)


class _Copier:
    def __init__(self, rows: Sorting, threads: int) -> None:
        self.rows = rows
        self.splitter = Splitter(rows.sections, rows.roles.exposure.sections, threads)

    def _split(self, values: NDArray[Any]) -> tuple[NDArray[Any], list[Summary]]:
        out = buffers.empty(sum(self.splitter.sizes), values.dtype)
        return out, self.splitter.split(values, out)

    def numbers(self, name: Hashable, column: Column, has_gaps: bool = False) -> NDArray[Any]:
        if not has_gaps:
            self.rows.require(name, column.absent)
        values, summaries = self._split(for_core(_with_gaps(column) if has_gaps else column.values))
        if not all(math.isfinite(one.mean) and max(-one.low, one.high) < LARGEST for one in summaries):
            if not has_gaps:
                self.rows.require(name, column.missing())
            self.rows.refuse_extremes(name, column)
        self.rows.tally.summaries.append(summaries)
        return values

    def labels(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._split(np.ascontiguousarray(values))[0]

    def column(self, name: Hashable) -> Column:
        """Copy one of the core's columns."""
        rows = self.rows
        if isinstance(name, UnitMean | UnitCode):
            return Column("number", self.numbers(name, Column("number", rows.of_unit(name))))
        role = _role(name, self.rows.roles)
        try:
            column = rows.quantity(name, role) if role else rows.frame.read(name)
            return Column(
                column.kind, self.numbers(name, column, name in rows.roles.may_have_gaps), column.levels
            )
        except DataError as error:
            if name not in rows.roles.spare:
                raise
            rows.tally.faults[name] = str(error)
            return Column(
                "number", self.numbers(name, Column("number", np.zeros(len(rows.sections), np.int8)))
            )


def _note_left_out(rows: Sorting, labels: Sequence[Column], keys: NDArray[np.uint64] | None) -> None:
    """Tally the sampled units that have no row in the analysis. The first of `labels` is the strata."""
    is_left_out = rows.sections == LEFT_OUT
    if not is_left_out.any():
        return
    counts = None if rows.roles.counts is None else rows.quantity(rows.roles.counts, "counts")
    for column in (*labels, *([counts] if counts else [])):
        if (missing := column.missing()) is not None:
            is_left_out &= ~missing
    if counts is not None:
        is_left_out &= counts.values > 0
    strata = labels[0]
    codes = strata.values[is_left_out]
    if keys is not None:
        rows.tally.clusters_left_out = clusters_by_stratum(keys[is_left_out], codes, strata.levels)
        return
    people = np.bincount(codes, None if counts is None else counts.values[is_left_out])
    rows.tally.people_left_out = +Counter(dict(zip(strata.levels, map(round, people.tolist()), strict=False)))


def _survey_design(rows: Sorting, copy: _Copier) -> dict[str, Any]:
    """Give a part's strata and clusters."""
    roles = rows.roles
    read = rows.frame.read
    design: dict[str, Any] = {}
    strata = [] if roles.strata is None else [rows.labels(roles.strata, read(roles.strata).labelled())]
    labels = [*strata, *(rows.labels(name, read(name)) for name in roles.cluster)]
    keys = cluster_keys(labels) if roles.cluster else None
    if keys is not None:
        rows.check_nested(keys)
        if roles.within is not None and roles.units is None:
            # This reading is for the units' means, which it finds by these keys.
            keys = rows.unit_keys()
        # The splitter moves bits unchanged, so the keys can travel as floats.
        design["clusters"] = copy.labels(keys.view(np.float64)).view(np.uint64)
    if len(roles.cluster) > 1:
        rows.tally.cluster_sample = sampled(design["clusters"])
    if strata:
        design |= {"strata": copy.labels(strata[0].values), "stratum_keys": strata[0].levels}
        _note_left_out(rows, labels, keys)
    return design


def _patterns(columns: Sequence[Column], sizes: Sequence[int]) -> NDArray[np.uint64]:
    """Sample the rows by their section and their values but for the outcome, which comes first."""
    sections = Column("number", np.repeat(np.arange(len(sizes)), sizes))
    return sampled(cluster_keys([sections, *columns[1:]]))


def prepare(frame: Frame, roles: Roles, threads: int) -> tuple[Part, Tally]:
    """Copy the rows that count, one column at a time."""
    frame = with_derived(frame, roles)
    rows = Sorting(frame, roles)
    copy = _Copier(rows, threads)
    columns = [copy.column(name) for name in roles.columns]
    design: dict[str, Any] = {}
    for role, name in (("weights", roles.weights), ("counts", roles.counts)):
        if name is not None:
            design[role] = copy.numbers(name, rows.quantity(name, role))
    design |= _survey_design(rows, copy)
    if roles.counts is not None:
        rows.tally.patterns = _patterns(columns, copy.splitter.sizes)
    if roles.by:
        codes, labels = group_codes([rows.labels(name, frame.read(name).labelled()) for name in roles.by])
        design |= {"groups": copy.labels(codes), "group_keys": labels}
    part = Part(
        columns=tuple(column.values for column in columns),
        kinds=tuple(column.kind for column in columns),
        levels=tuple(column.levels for column in columns),
        sizes=tuple(copy.splitter.sizes),
        offsets=(0,) * roles.exposure.sections,
        index=frame.index,
        origin=rows.sections,
        **design,
    )
    return part, rows.tally
