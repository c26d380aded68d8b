"""The steps that every entry point takes first."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import lru_cache
from types import NoneType
from typing import Any, NamedTuple

from .._data.input.checks import check_estimable
from .._data.input.doubts import doubts
from .._data.sources import Source, is_out_of_memory, open_rows
from .._data.sources.memory import MemorySource
from .._engine.cross_fitting import check_learner
from .._engine.estimate import Estimator
from .._engine.own_learner import with_predictions
from .._engine.progress import ProgressBar
from .._engine.request import learner_of
from .._engine.term_names import TermNames
from .._errors import DataError, warn
from .._spec.roles import Mediators, Names, Roles, as_blocks, as_names, one_or_listed
from .._spec.settings import Progress, Settings
from .._spec.terms import Basis, check_basis

_SETTINGS = tuple(field.name for field in fields(Settings))
_ONE_COLUMN = ("outcome", "treatment", "weights", "counts", "within", "strata")


def _roles(**fields: Any) -> Roles:
    return Roles(**fields).with_levels_kept()


_remembered_roles = lru_cache(_roles)
"""A simulation names the same columns thousands of times. All that follows from them is found once."""


@dataclass(kw_only=True, slots=True)
class Arguments:
    """What every entry point takes, as `mediate` documents it."""

    outcome: Any
    treatment: Hashable
    mediators: Mediators
    covariates: Names | None
    ordered: bool
    population: str
    basis: Basis
    balance: str
    distance: str | float
    learner: Any
    weights: Hashable | None
    counts: Hashable | None
    cluster: Names | None
    strata: Hashable | None
    within: Hashable | None
    variance: str
    treated: Names | None
    control: Names | None
    missing: str
    level: float
    threads: int | None
    progress: Progress

    @classmethod
    def among(cls, passed: Mapping[str, Any]) -> Arguments:
        """Pick them by name from an entry point's `locals()`. One that lacks an argument fails at once."""
        if passed["learner"] is not None:
            check_learner(passed["learner"])
            if is_out_of_memory(passed["data"]):
                raise DataError(
                    "learner= needs the rows in memory. Read the columns into a frame first, or leave it "
                    "out: calmed's own trees stream.",
                    "not_applicable",
                )
        return cls(**{name: passed[name] for name in cls.__dataclass_fields__})

    def roles(self, by: tuple[Hashable, ...] = ()) -> Roles:
        """Check those that name columns and levels."""
        columns = {name: getattr(self, name) for name in _ONE_COLUMN}
        cluster = one_or_listed("cluster", self.cluster) or (() if self.within is None else (self.within,))
        blocks = as_blocks(self.mediators, self.ordered)
        lists = {
            "covariates": as_names("covariates", self.covariates),
            "cluster": cluster,
            "treated": one_or_listed("treated", self.treated),
            "control": one_or_listed("control", self.control),
            "by": by,
        }
        names = itertools.chain(
            [self.missing], columns.values(), *lists.values(), *(own for _, own in blocks)
        )
        # Other labels can be equal and yet print differently, as 1 and 1.0 do.
        is_text = set(map(type, names)) <= {str, NoneType} and type(self.ordered) is bool
        make = _remembered_roles if is_text else _roles
        return make(blocks=blocks, ordered=self.ordered, missing=self.missing, **columns, **lists)

    def settings(self) -> Settings:
        """Check the rest."""
        return Settings(**{name: getattr(self, name) for name in _SETTINGS})


def rows_of(data: Any, roles: Roles, learner: Any, threads: int, bar: ProgressBar) -> tuple[Source, Roles]:
    """Read the rows, and give them the columns of any learner."""
    source, roles = open_rows(data, roles, threads, bar.read)
    if learner is None:
        return source, roles
    assert isinstance(source, MemorySource)
    check_estimable(source.profile, roles)
    return with_predictions(source, roles, learner, bar)


class Opened(NamedTuple):
    """The rows of an analysis, and what fits them."""

    source: Source
    roles: Roles
    estimator: Estimator
    bar: ProgressBar
    warned: frozenset[str]
    """The codes of the warnings that have been given."""


@contextmanager
def opened(data: Any, roles: Roles, arguments: Arguments, unit: str = "passes") -> Iterator[Opened]:
    """Read and check the data, under a progress bar. The roles come back with any units' means."""
    settings = arguments.settings()
    basis = arguments.basis
    check_basis(basis)
    roles.exposure.check_population(settings.population)
    with ProgressBar(settings.progress, "Fitting", unit) as bar:
        source, roles = rows_of(data, roles, arguments.learner, settings.workers, bar)
        # A doubtful column may be why the fit fails, so these come first.
        found = list(doubts(source.profile, roles))
        for doubt in found:
            warn(doubt)
        estimator = Estimator(settings, basis, TermNames(roles, source.profile.levels, learner_of(basis)))
        yield Opened(source, roles, estimator, bar, frozenset(doubt.code for doubt in found))
