"""The steps that every entry point takes first."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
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


@dataclass(frozen=True, kw_only=True)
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
        return cls(**{field.name: passed[field.name] for field in fields(cls)})

    def roles(self, by: tuple[Hashable, ...] = ()) -> Roles:
        """Check those that name columns and levels."""
        return Roles(
            outcome=self.outcome,
            treatment=self.treatment,
            blocks=as_blocks(self.mediators, self.ordered),
            covariates=as_names("covariates", self.covariates),
            ordered=self.ordered,
            weights=self.weights,
            counts=self.counts,
            cluster=one_or_listed("cluster", self.cluster) or (() if self.within is None else (self.within,)),
            within=self.within,
            strata=self.strata,
            treated=one_or_listed("treated", self.treated),
            control=one_or_listed("control", self.control),
            missing=self.missing,
            by=by,
        ).with_levels_kept()

    def settings(self) -> Settings:
        """Check the rest."""
        return Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})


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
