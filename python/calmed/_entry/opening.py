"""The steps that every entry point takes first."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from .._data.input.checks import doubts
from .._data.sources import Source, open_source
from .._engine.estimate import Estimator
from .._engine.progress import Bar
from .._engine.request import learner_of
from .._engine.vocabulary import Vocabulary
from .._errors import DataError, warn
from .._spec.roles import Mediators, Names, Roles, as_blocks, as_names, one_or_listed
from .._spec.settings import Settings
from .._spec.terms import Basis, check_basis


def read_roles(
    outcome: Hashable,
    treatment: Hashable,
    mediators: Mediators,
    covariates: Names | None,
    ordered: bool,
    weights: Hashable | None,
    counts: Hashable | None,
    cluster: Names | None,
    strata: Hashable | None,
    treated: Names | None,
    control: Names | None,
    missing: str,
    by: tuple[Hashable, ...] = (),
) -> Roles:
    """Check the arguments that name columns and levels."""
    return Roles(
        outcome=outcome,
        treatment=treatment,
        blocks=as_blocks(mediators, ordered),
        covariates=as_names("covariates", covariates),
        ordered=ordered,
        weights=weights,
        counts=counts,
        cluster=one_or_listed("cluster", cluster),
        strata=strata,
        treated=one_or_listed("treated", treated),
        control=one_or_listed("control", control),
        missing=missing,
        by=by,
    )


@contextmanager
def opened(
    data: Any, roles: Roles, settings: Settings, basis: Basis, unit: str = "passes"
) -> Iterator[tuple[Source, Estimator, Bar]]:
    """Read and check the data, under a progress bar."""
    check_basis(basis)
    if roles.dose is not None and settings.population != "all":
        raise DataError(
            f"population={settings.population!r} has no meaning for a Dose, which everyone has. Keep the "
            "rows that you mean, or use mediate_by."
        )
    with Bar(settings.progress, "Fitting", unit) as bar:
        source = open_source(data, roles, settings.workers, bar.read)
        # A doubtful column may be why the fit fails, so these come first.
        for doubt in doubts(source.survey, roles):
            warn(doubt)
        yield (
            source,
            Estimator(settings, basis, Vocabulary(roles, source.survey.levels, learner_of(basis))),
            bar,
        )
