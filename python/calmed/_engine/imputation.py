"""Puts a frame's columns in causal order, finds the analysis's curves, and has the core draw the gaps."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core import Donors as DonorRows
from .._core import OutOfMemory, impute
from .._data.input.columns import Column
from .._data.input.derived import EVENT, with_derived
from .._data.input.frames import Frame, open_frame
from .._data.input.incomplete import Coded, Incomplete, cumulative_hazard
from .._data.input.keys import cluster_keys
from .._data.input.quantities import as_quantity
from .._data.input.treatment import LEFT_OUT, pointer_to_dose, section_of
from .._data.sources.memory import MemorySource
from .._errors import CalmedError, DataError, OutOfMemoryError, counted, quoted
from .._spec.arrays import Floats
from .._spec.measures import Dose, Survival
from .._spec.roles import Roles, as_blocks
from .._spec.settings import Settings
from .estimate import Estimator, question_for
from .progress import ProgressBar
from .term_names import TermNames

MAX_ARMS = 100
"""Each arm has regressions of its own."""
Donors = dict[Hashable, tuple[NDArray[np.intp], NDArray[Any]]]
"""For each column with gaps: their rows, and the rows whose values fill them."""


def _complete(frame: Frame, name: Hashable) -> Column:
    column = frame.read(name)
    if (missing := column.missing()) is not None:
        raise DataError(
            f"Column {quoted(name)} is missing in {counted(int(missing.sum()))}. It is part of the design, "
            "and cannot be imputed. Fill it in, or leave those rows out."
        )
    return column


def _outcome_columns(frame: Frame, outcome: Hashable) -> list[Coded]:
    if not isinstance(outcome, Survival):
        return [Coded.of(outcome, frame.read(outcome))]
    everyone = np.ones(len(frame.index), bool)
    times = Coded.of(outcome.time, as_quantity(outcome.time, "outcome", frame.read(outcome.time), everyone))
    endings = Coded.of(
        outcome.event, as_quantity(outcome.event, "event", frame.read(outcome._ending), everyone)
    )
    return [
        cumulative_hazard(times, endings.values == EVENT),
        Coded.of(outcome.event, frame.read(outcome.event).labelled()),
    ]


def _arms(frame: Frame, roles: Roles) -> tuple[Coded, NDArray[np.intp]]:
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
    values = np.array([*(arms[key] for key in keys), np.nan])[
        np.nan_to_num(coded.values, nan=-1).astype(np.intp)
    ]
    return Coded(coded.name, values), np.array([np.argmax(values == arm) for arm in arms.values()])


@dataclass(frozen=True)
class Imputer:
    """The imputations of one frame."""

    roles: Roles
    settings: Settings
    table: Incomplete
    treatment: Coded | None
    rows_of_arms: NDArray[np.intp]

    @classmethod
    def open(cls, data: Any, roles: Roles, auxiliary: Sequence[Hashable], settings: Settings) -> Imputer:
        """Read the columns. The sampling weights and the strata predict as covariates do."""
        frame = with_derived(open_frame(data, [*roles.needed, *auxiliary]))
        coded = [Coded.of(name, frame.read(name)) for name in roles.covariates]
        if roles.weights is not None:
            coded.append(Coded.of(roles.weights, _complete(frame, roles.weights)))
        if roles.strata is not None:
            coded.append(Coded.of(roles.strata, _complete(frame, roles.strata).labelled()))
        covariates = len({one.name for one in coded})
        later = [*([] if roles.dose is None else [roles.dose.column]), *roles.mediators]
        coded += [Coded.of(name, frame.read(name)) for name in later]
        coded += [
            one for outcome in (roles.outcome, *roles.further) for one in _outcome_columns(frame, outcome)
        ]
        coded += [Coded.of(name, frame.read(name)) for name in auxiliary]

        # What a unit shares says more of its rows than what a larger cluster does.
        units = roles.cluster if roles.within is None else (roles.within,)
        labels = [
            _complete(frame, name) for name in (*([] if roles.strata is None else [roles.strata]), *units)
        ]
        clusters = (
            np.unique(cluster_keys(labels), return_inverse=True)[1].astype(np.uint32) if units else None
        )
        treatment, rows_of_arms = (None, np.empty(0, np.intp)) if roles.dose else _arms(frame, roles)
        arms = np.zeros(len(frame.index)) if treatment is None else treatment.values
        distinct = {one.name: one for one in reversed(coded)}
        table = Incomplete(
            [distinct[name] for name in dict.fromkeys(one.name for one in coded)], covariates, arms, clusters
        )
        return cls(roles, settings, table, treatment, rows_of_arms)

    def draw(self, count: int, seed: int, bar: ProgressBar) -> list[Donors]:
        """Impute once with straight lines, find the curves in that, and then impute with them."""
        if not any(len(one.gaps) for one in (*self.table.coded, *filter(None, [self.treatment]))):
            return [{}] * count
        (first,) = self._run(self.table, None, 1, seed, ProgressBar(False, ""))
        table, curves = self.table, None
        # Where the analysis itself has no answer, it will say why.
        with contextlib.suppress(CalmedError):
            table, curves = self._curves(first)
        return [self._donors(one) for one in self._run(table, curves, count, seed, bar)]

    def _run(
        self, table: Incomplete, curves: str | None, count: int, seed: int, bar: ProgressBar
    ) -> list[DonorRows]:
        try:
            return impute(table, curves, count, seed, self.settings.workers, bar.poll)
        except OutOfMemory as refusal:
            raise OutOfMemoryError(*refusal.args) from None

    def _donors(self, found: DonorRows) -> Donors:
        donors: Donors = {
            one.name: (one.gaps, rows) for one, rows in zip(self.table.coded, found.rows, strict=True)
        }
        if self.treatment is not None:
            donors[self.treatment.name] = (self.treatment.gaps, self.rows_of_arms[found.arms])
        return {name: pair for name, pair in donors.items() if len(pair[0])}

    def _curves(self, first: DonorRows) -> tuple[Incomplete, str]:
        """Fit the automatic basis to one completed table, whose columns are named by their places."""
        places = {one.name: place for place, one in enumerate(self.table.coded)}
        filled = [one.filled(rows) for one, rows in zip(self.table.coded, first.rows, strict=True)]
        data: dict[Hashable, Any] = {
            place: pd.Categorical(values.astype(int)) if self.table.coded[place].levels else values
            for place, values in enumerate(filled)
        }
        roles = self.roles
        treatment: Hashable = (
            "arm" if roles.dose is None else Dose(places[roles.dose.column], roles.dose.shift)
        )
        if self.treatment is not None:
            data["arm"] = self.treatment.filled(self.rows_of_arms[first.arms]) > 0
        outcomes = {
            f"outcome {number}": self._response(one, places, filled)
            for number, one in enumerate((roles.outcome, *roles.further))
        }
        outcome, *further = outcomes
        blocks = as_blocks(
            {name: [places[one] for one in block] for name, block in roles.blocks}, roles.ordered
        )
        own = Roles(
            outcome,
            treatment,
            blocks,
            tuple(places[name] for name in roles.covariates),
            roles.ordered,
            further=tuple(further),
        )
        source = MemorySource.open(data | outcomes, own, self.settings.workers)
        estimator = Estimator(self.settings, "auto", TermNames(own, source.profile.levels))
        solution, *_ = estimator.solve(
            source, own, [question_for(source, own, self.settings)], ProgressBar(False, "")
        )
        return replace(
            self.table, places=[name if isinstance(name, int) else None for name in own.columns]
        ), solution.model

    def _response(self, outcome: Hashable, places: dict[Hashable, int], filled: Sequence[Floats]) -> Floats:
        """Give an outcome as one number. For a censored time, it is the events seen less those expected."""
        if not isinstance(outcome, Survival):
            return filled[places[outcome]]
        events = self.table.coded[places[outcome.event]]
        column = Column("category", filled[places[outcome.event]].astype(np.intp), events.levels)
        endings = with_derived(Frame(pd.RangeIndex(len(column.values)), lambda _: column)).read(
            outcome._ending
        )
        has_event = (
            as_quantity(outcome.event, "event", endings, np.ones(len(column.values), bool)).values == EVENT
        )
        residuals: Floats = has_event - filled[places[outcome.time]]
        return residuals
