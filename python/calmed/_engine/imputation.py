"""Finds the analysis's curves, and has the core draw the gaps."""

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
from .._data.input.derived import with_derived
from .._data.input.frames import Frame, open_frame
from .._data.input.incomplete import Coded, Incomplete
from .._data.input.predictors import coded_arms, coded_clusters, has_event, in_causal_order
from .._data.sources.memory import MemorySource
from .._errors import CalmedError, OutOfMemoryError
from .._spec.arrays import Floats
from .._spec.measures import Dose, Survival
from .._spec.roles import Roles, as_blocks
from .._spec.settings import Settings
from .estimate import Estimator, question_for
from .progress import ProgressBar
from .term_names import TermNames

Donors = dict[Hashable, tuple[NDArray[np.intp], NDArray[Any]]]
"""For each column with gaps: their rows, and the rows whose values fill them."""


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
        """Read the columns."""
        frame = with_derived(open_frame(data, [*roles.needed, *auxiliary]))
        before, after = in_causal_order(frame, roles, auxiliary)
        treatment, rows_of_arms = (None, np.empty(0, np.intp)) if roles.dose else coded_arms(frame, roles)
        arms = np.zeros(len(frame.index)) if treatment is None else treatment.values
        table = Incomplete([*before, *after], len(before), arms, coded_clusters(frame, roles))
        return cls(roles, settings, table, treatment, rows_of_arms)

    def draw(self, count: int, seed: int, bar: ProgressBar) -> list[Donors]:
        """Impute once with straight lines, find the curves in that, and then impute with them."""
        if not any(len(one.gaps) for one in (*self.table.coded, *filter(None, [self.treatment]))):
            return [{}] * count
        (first,) = self._run(self.table, None, 1, seed, ProgressBar(False, ""))
        table = self.table
        curves = None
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
        frame = with_derived(Frame(pd.RangeIndex(len(column.values)), lambda _: column))
        residuals: Floats = has_event(frame, outcome) - filled[places[outcome.time]]
        return residuals
