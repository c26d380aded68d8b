"""One run of the estimator on one source, and all that is kept of it."""

from __future__ import annotations

import json
import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._effects import Layout
from ._engine import Bar, engine
from ._errors import CalmedError
from ._estimates import Estimates, Floats
from ._input.part import Levels
from ._input.survey import in_order
from ._roles import Roles
from ._settings import Settings
from ._sources import Source
from ._sources.base import Output, Path
from ._storage import Stored
from ._terms import Basis, Terms
from ._vocabulary import Vocabulary, column_of

_Answer: TypeAlias = tuple[str, str, Floats, NDArray[np.uint64], Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Stored):
    """The core's answer, with what is needed to ask it more."""

    source: Source
    roles: Roles
    settings: Settings
    choice: Basis
    group: Hashable | None
    model: str
    """The core's own JSON, from which it can make the weights again."""
    estimates: Estimates
    terms: Terms
    added: tuple[str, ...]
    """The terms beyond the linear ones."""
    abandoned: tuple[str, ...]
    dropped: tuple[Hashable, ...]
    """Columns that are constant or depend on earlier ones."""
    diagnostics: list[dict[str, Any] | None]
    failures: list[dict[str, Any]]
    passes: int
    cluster_keys: NDArray[np.uint64]
    cluster_sums: Floats

    @classmethod
    def run(cls, source: Source, roles: Roles, settings: Settings, choice: Basis, bar: Bar) -> Fit:
        """Estimate the means."""
        answer = _ask(source, roles, settings, choice, source.survey.levels, bar)
        return cls._read(answer, source, roles, settings, choice, None)

    @classmethod
    def run_groups(
        cls, source: Source, roles: Roles, settings: Settings, choice: Basis, bar: Bar
    ) -> dict[Hashable, Fit | CalmedError]:
        """Estimate the means in each subgroup, or say why they cannot be."""
        work, bar.total = (
            partial(_ask_in_group, roles, settings, choice, source.survey.levels),
            len(source.survey.groups),
        )
        found: dict[Hashable, Fit | CalmedError] = {}
        for key, rows, answer in source.map_groups(work, settings.workers, bar.read):
            found[key] = (
                answer
                if isinstance(answer, CalmedError)
                else cls._read(answer, rows, roles, settings, choice, key)
            )
            bar.show(len(found))
        return {key: found[key] for key in in_order(found)}

    @classmethod
    def _read(
        cls,
        answer: _Answer,
        source: Source,
        roles: Roles,
        settings: Settings,
        choice: Basis,
        group: Hashable | None,
    ) -> Fit:
        model, text, covariance, keys, sums = answer
        names = Vocabulary(roles, source.survey.levels)
        report = json.loads(text)
        df = len(keys) - 1 if len(keys) else math.inf
        used = {column_of(factor) for _, term in report["terms"] for factor in term}
        return cls(
            source=source,
            roles=roles,
            settings=settings,
            choice=choice,
            group=group,
            model=model,
            estimates=Estimates(np.array(report["means"], float), covariance, df, float(settings.level)),
            terms=Terms(
                covariates=[names.name(term) for stage, term in report["terms"] if stage == 0],
                joint=[names.name(term) for stage, term in report["terms"] if stage > 0],
            ),
            added=tuple(
                names.name(term)
                for _, term in report["terms"]
                if len(term) > 1 or term[0].keys() & {"Asinh", "Log"}
            ),
            abandoned=tuple(map(names.name, report["abandoned"])),
            dropped=tuple(name for index, name in enumerate(roles.columns) if index and index not in used),
            diagnostics=report["diagnostics"],
            failures=report["failures"],
            passes=report["passes"] + 1,
            cluster_keys=keys,
            cluster_sums=sums,
        )

    @property
    def n_terms(self) -> int:
        """The size of the largest basis, with the intercept."""
        return 1 + len(self.terms.covariates) + len(self.terms.joint)

    @property
    def finite_df(self) -> float:
        """The degrees of freedom that Barnard and Rubin's formula starts from."""
        if len(self.cluster_keys):
            return self.estimates.df
        return max(self.source.survey.n - 2 * self.n_terms, 1)

    @cached_property
    def layout(self) -> Layout:
        """The names of the means and effects."""
        return Layout(self.roles.paths)

    @contextmanager
    def core(self, label: str, unit: str = "passes", total: int | None = None) -> Iterator[_core.Engine]:
        """Go back to the rows for a further analysis."""
        with (
            Bar(self.settings.progress, label, unit, total) as bar,
            engine(self.source, self.roles, self.settings, bar) as core,
        ):
            yield core

    def output(self, record: object) -> Output:
        """Describe the pass that gives a value for each row and mean."""
        with self.core("Preparing") as core:
            request = core.record(self.model, json.dumps(record))
        undefined = tuple(np.flatnonzero(np.isnan(self.estimates.values)).tolist())
        return Output(request, self.layout.size, self.layout.means, undefined)

    def deliver(self, output: Output, path: Path | None) -> Any:
        """Return a value for each row, or write them to Parquet."""
        if path is None:
            return self.source.table(output, self.settings.workers)
        self.source.write(output, self.settings.workers, path)
        return None


def _ask(source: Source, roles: Roles, settings: Settings, choice: Basis, known: Levels, bar: Bar) -> _Answer:
    """Run the core. A subgroup's terms may name any level that is `known` in the whole data."""
    survey = source.survey
    survey.check_estimable(roles)
    options = {
        "basis": Vocabulary(roles, survey.levels).request(choice, known),
        "distance": settings.theta,
        "population": settings.population,
        "variance": settings.variance,
    }
    with engine(source, roles, settings, bar) as core:
        return core.fit(survey.schema(roles), json.dumps(options))


def _ask_in_group(
    roles: Roles, settings: Settings, choice: Basis, known: Levels, source: Source, threads: int
) -> _Answer | CalmedError:
    try:
        return _ask(source, roles, replace(settings, threads=threads), choice, known, Bar(False, ""))
    except CalmedError as error:
        # A traceback would keep the group's rows alive.
        return type(error)(str(error))
