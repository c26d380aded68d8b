"""Finds the analysis's curves, and has the core draw the gaps."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core import Imputations, OutOfMemory, blind_spots, impute
from .._data.input.columns import Column
from .._data.input.derived import with_derived
from .._data.input.frames import Frame
from .._data.input.incomplete import Incomplete
from .._data.input.predictors import has_event
from .._data.input.treatment import LEFT_OUT, section_of
from .._data.sources.memory import MemorySource
from .._errors import CalmedError, Check, DataError, OutOfMemoryError, counted, listed, quoted, warn
from .._spec.arrays import Floats
from .._spec.measures import Dose, Survival
from .._spec.roles import Roles, as_blocks
from .._spec.settings import Settings
from .estimate import question_for
from .progress import ProgressBar
from .request import automatic
from .session import session

Donors: TypeAlias = dict[Hashable, tuple[NDArray[np.intp], NDArray[np.intp]]]
"""For each column with gaps: their rows, and the rows whose values fill them."""
_Curves: TypeAlias = tuple[str, list[int | None]]
"""The JSON of a basis, and for each of its columns the place of that in the table."""


@dataclass(frozen=True)
class Imputer:
    """The imputations of one frame."""

    roles: Roles
    settings: Settings
    table: Incomplete

    def draw(self, count: int, seed: int, bar: ProgressBar) -> list[Donors]:
        """Impute once with no curves, find the curves in that, and then impute with them."""
        coded = self.table.coded
        if not any(len(one.gaps) for one in coded):
            return [{}] * count
        self._check_blind_spots()
        (first,) = self._run([], 1, seed, ProgressBar(False, "")).donors
        filled = [one.filled(rows) for one, rows in zip(coded, first, strict=True)]
        found = self._run(list(self._curves(filled)), count, seed, bar)
        if found.unsettled:
            warn(
                Check(
                    "imputation_not_converged",
                    f"The imputations of {listed(coded[place].name for place in found.unsettled)} had not "
                    f"converged after {counted(found.sweeps, 'sweep')}, so the pooled effects may be biased. "
                    "Leave out a column that the others nearly determine, or one that few rows have.",
                    tuple(coded[place].name for place in found.unsettled),
                )
            )
        return list(map(self._donors, found.donors))

    def _check_blind_spots(self) -> None:
        """Refuse what the effects rest on and no row shows, and warn of what they may rest on."""
        coded = self.table.coded
        spots = [(coded[a], coded[b], arm) for a, b, arm in blind_spots(self.table) if arm in self._compared]
        spots = [spot for spot in spots if spot[1].role != "Auxiliary"]
        for first, second, arm in sorted(spots, key=lambda spot: spot[0] is not spot[1]):
            if first is second or (first.role, second.role) == ("Mediator", "Outcome"):
                lack = "a value of" if first is second else f"both {quoted(first.name)} and"
                raise DataError(
                    f"No row {self._compared[arm]}has {lack} {quoted(second.name)}, so nothing shows what "
                    f"to impute there. Check the column, or leave it out of the analysis.",
                    "missing_values",
                    [first.name, second.name],
                )
        if spots:
            first, second, arm = spots[0]
            warn(
                Check(
                    "imputation_must_guess",
                    f"No row {self._compared[arm]}has both {quoted(first.name)} and {quoted(second.name)}, "
                    "so the imputations must guess how the two go together. If that matters to the "
                    "effects, they are biased. Leave one out to see whether it does.",
                    (first.name, second.name),
                )
            )

    @cached_property
    def _compared(self) -> dict[int, str]:
        """The words for each arm that the analysis reads."""
        roles = self.roles
        if roles.exposure.dose:
            return {0: ""}
        arms = self.table.coded[self._places[roles.treatment]]
        return {
            code: f"of the {counted(int((arms.values == code).sum()))} with {quoted(arms.name)} "
            f"{listed([level])} "
            for code, level in enumerate(arms.levels)
            if section_of(level, roles) != LEFT_OUT or not (roles.treated and roles.control)
        }

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {one.name: place for place, one in enumerate(self.table.coded)}

    def _run(self, curves: Sequence[_Curves], count: int, seed: int, bar: ProgressBar) -> Imputations:
        try:
            return impute(self.table, curves, count, seed, self.settings.workers, bar.poll)
        except OutOfMemory as refusal:
            raise OutOfMemoryError(*refusal.args) from None

    def _donors(self, found: Sequence[NDArray[np.uint32]]) -> Donors:
        rows = self.table.rows
        pairs = zip(self.table.coded, found, strict=True)
        return {one.name: (rows[one.gaps], rows[donors]) for one, donors in pairs if len(donors)}

    def _curves(self, filled: Sequence[Floats]) -> Iterator[_Curves]:
        """Fit the automatic basis to the outcomes that were seen, and then to the mediators that were.

        Values that were imputed with no curves would hide those curves.
        """
        coded = self.table.coded
        as_seen = [{"Outcome"}]
        if any(len(one.gaps) for one in coded if one.role == "Mediator"):
            as_seen.append({"Outcome", "Mediator"})
        for kinds in as_seen:
            pairs = zip(coded, filled, strict=True)
            # Where the analysis itself has no answer, it will say why.
            with contextlib.suppress(CalmedError):
                yield self._fit(
                    [one.values if one.role in kinds else values for one, values in pairs], filled
                )

    def _fit(self, values: Sequence[Floats], filled: Sequence[Floats]) -> _Curves:
        """Choose a basis for a table whose columns are named by their places."""
        data: dict[Hashable, Any] = {
            place: pd.Categorical.from_codes(
                np.nan_to_num(own, nan=-1).astype(int), pd.RangeIndex(len(one.levels))
            )
            if one.levels
            else own
            for place, (one, own) in enumerate(zip(self.table.coded, values, strict=True))
        }
        roles = self.roles
        places = self._places
        treatment: Hashable = "arm"
        if dose := roles.exposure.dose:
            treatment = Dose(places[dose.column], dose.shift)
        else:
            data["arm"] = values[places[roles.treatment]] > 0
        outcomes = {
            f"outcome {number}": self._response(one, filled if roles.further else values, filled)
            for number, one in enumerate((roles.outcome, *roles.further))
        }
        outcome, *further = outcomes
        blocks = {name: [places[one] for one in block] for name, block in roles.blocks}
        own = Roles(
            outcome,
            treatment,
            as_blocks(blocks, roles.ordered),
            tuple(places[name] for name in roles.covariates),
            roles.ordered,
            missing="weight",
            further=tuple(further),
        )
        source = MemorySource.open(data | outcomes, own, self.settings.workers)
        asked = automatic(source.profile, own, self.settings, question_for(source, own, self.settings))
        with session(source, self.settings.workers, ProgressBar(False, "")) as engine:
            basis = engine.basis(*asked)
        return basis, [name if isinstance(name, int) else None for name in own.columns]

    def _response(self, outcome: Hashable, values: Sequence[Floats], filled: Sequence[Floats]) -> Floats:
        """Give an outcome as one number. For a censored time, it is the events seen less those expected."""
        places = self._places
        if not isinstance(outcome, Survival):
            return values[places[outcome]]
        events = self.table.coded[places[outcome.event]]
        column = Column("category", filled[places[outcome.event]].astype(np.intp), events.levels)
        frame = with_derived(Frame(pd.RangeIndex(len(column.values)), lambda _: column), self.roles)
        residuals: Floats = has_event(frame, outcome) - filled[places[outcome.time]]
        return residuals
