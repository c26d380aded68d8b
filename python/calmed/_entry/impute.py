"""Multiple imputation, for gaps in any column."""

from __future__ import annotations

import secrets
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from .._data.input.copies import completed, in_memory
from .._data.input.predictors import read_incomplete
from .._data.sources import is_out_of_memory
from .._engine.imputation import Donors, Imputer
from .._engine.progress import ProgressBar
from .._errors import DataError, counted, quoted
from .._spec.measures import Dose, Ratio
from .._spec.roles import Mediators, Names, Roles, as_blocks, as_names, one_or_listed
from .._spec.settings import Progress, Settings, whole_number

MAX_IMPUTATIONS = 10_000
"""A hundred already leave an error of under a hundredth in a standard error."""


@dataclass(frozen=True, repr=False)
class _Imputations(Sequence[Any]):
    """Makes each completed frame when it is asked for, so that they need not all be in memory at once."""

    data: Any
    rows: int
    donors: Sequence[Donors]
    seed: int

    def __len__(self) -> int:
        return len(self.donors)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Any]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return replace(self, donors=self.donors[index])
        sources = {}
        for name, (gaps, donors) in self.donors[index].items():
            sources[name] = np.arange(self.rows)
            sources[name][gaps] = donors
        return completed(self.data, sources)

    def __repr__(self) -> str:
        filled = [
            f"{name} ({len(gaps):,})" for name, (gaps, _) in (self.donors[0] if self.donors else {}).items()
        ]
        gaps = ", ".join(filled) or "none"
        return f"{counted(len(self), 'imputation')} with seed {self.seed}. Gaps filled: {gaps}."


def _parts(outcome: Hashable, named: Sequence[Hashable]) -> list[Hashable]:
    """A ratio's columns are imputed as outcomes, unless they are `named` in another role."""
    if not isinstance(outcome, Ratio):
        return [outcome]
    return [outcome.numerator, *([] if outcome.denominator in named else [outcome.denominator])]


def impute(
    data: Any,
    *,
    outcome: Names,
    treatment: Hashable | Dose,
    mediators: Mediators,
    covariates: Names | None = None,
    auxiliary: Names | None = None,
    imputations: int = 20,
    seed: int | None = None,
    ordered: bool = False,
    weights: Hashable | None = None,
    counts: Hashable | None = None,
    cluster: Names | None = None,
    strata: Hashable | None = None,
    within: Hashable | None = None,
    treated: Names | None = None,
    control: Names | None = None,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Sequence[Any]:
    """Fill the gaps in a study's columns several times over, to fit each copy and `pool` the fits.

    It imputes within each arm, with the outcome among the predictors, and with every level, curve and
    learned column of the automatic basis. Every value is copied from a row that has it, so each column
    keeps its type, its range and its levels. Columns that are missing together come from one row, and
    what is fixed for a unit or a cluster comes from its other rows. Wholly blank rows stay blank. It
    assumes that the values are missing at random, given all that is seen in these columns, and it warns
    if its chains do not converge.

    Parameters
    ----------
    data : frame or dict of arrays
        A pandas, Polars or Arrow frame. A lazy one of Polars or DuckDB is collected. It is not changed.
    outcome, treatment, mediators, covariates, ordered, treated, control
        As for `mediate`. Any of these columns may have gaps. `outcome` may be a list.
    auxiliary : str or list of str, optional
        Further columns that say something of the missing values. Their own gaps are filled too.
    imputations : int, default 20
        The number of completed copies.
    seed : int, optional
        Fixes the draws, on any number of threads. The default is drawn, and printed with the result.
    weights, cluster, strata, within
        As for `mediate`. They help to predict, and may have no gaps.
    counts : str, optional
        It is refused, since all the people of one row would get the same value.
    threads, progress
        As for `mediate`.

    Returns
    -------
    sequence of frames
        Copies of `data`, in its own type. Each is made when it is asked for.

    Raises
    ------
    DataError
        If an arm has no value of some column, or no row with both a mediator and the outcome.

    Examples
    --------
    >>> gaps = data.assign(x1=data.x1.mask(data.index % 5 == 0), m=data.m.mask(data.index % 7 == 0))
    >>> copies = calmed.impute(gaps, **columns, imputations=5, seed=1)
    >>> calmed.pool([calmed.mediate(one, **columns) for one in copies]).n_imputations
    5
    """
    if is_out_of_memory(data):
        raise DataError(
            "impute() needs the rows in memory, as it goes over them many times and gives back whole "
            "copies. Read the columns into a frame first. For gaps in only the outcome and the mediators, "
            "missing='weight' streams.",
            "not_applicable",
        )
    if counts is not None:
        raise DataError(
            f"A row of counts={counts!r} stands for many people, who would all get the same imputed value. "
            "Repeat each row by its count, and leave counts= out.",
            "not_applicable",
            [counts],
        )
    if not (outcomes := as_names("outcome", outcome)):
        raise DataError("outcome= is empty. Name the outcome, which the imputations must draw on.")
    blocks = as_blocks(mediators, ordered)
    named = [weights, *as_names("covariates", covariates), *(name for _, block in blocks for name in block)]
    outcomes = tuple(dict.fromkeys(part for one in outcomes for part in _parts(one, named)))
    roles = Roles(
        outcome=outcomes[0],
        further=outcomes[1:],
        treatment=treatment,
        blocks=blocks,
        covariates=as_names("covariates", covariates),
        ordered=ordered,
        weights=weights,
        cluster=one_or_listed("cluster", cluster),
        strata=strata,
        within=within,
        treated=one_or_listed("treated", treated),
        control=one_or_listed("control", control),
    )
    others = as_names("auxiliary", auxiliary)
    if named := [name for name in others if name in roles.needed]:
        raise DataError(f"Column {quoted(named[0])} is named as auxiliary and in another role. Name it once.")
    count = whole_number("imputations", imputations, 1, MAX_IMPUTATIONS)
    seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
    settings = Settings("all", "auto", "auto", 0.95, threads, progress)
    data = in_memory(data)
    with ProgressBar(progress, "Imputing", "imputations", count) as bar:
        table = read_incomplete(data, roles, others)
        donors = Imputer(roles, settings, table).draw(count, seed, bar)
    # Its own copy keeps it safe from later changes to the caller's frame.
    return _Imputations(completed(data, {}), table.length, donors, seed)
