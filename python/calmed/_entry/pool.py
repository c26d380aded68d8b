"""Checks that fits to imputed data estimate the same thing, and pools them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, overload

from .._engine.fit import Fit
from .._engine.request import Method
from .._errors import DataError, counted, warn
from .._results.groups import Groups
from .._results.pooled import Pooled
from .._results.result import Result


@overload
def pool(results: Iterable[Result]) -> Pooled: ...
@overload
def pool(results: Iterable[Groups]) -> Groups: ...
def pool(results: Iterable[Result] | Iterable[Groups]) -> Pooled | Groups:
    """Combine fits to multiply imputed data by Rubin's rules.

    The degrees of freedom are those of Barnard and Rubin (1999). The fits may differ in their
    automatic bases, but in nothing that was asked for.

    Parameters
    ----------
    results : iterable of Result, or of Groups
        One for each imputed data set, and at least two.

    Returns
    -------
    Pooled or Groups
        `Groups` of pooled results, if that is what was given.

    Examples
    --------
    >>> fits = [calmed.mediate(data.assign(m=data.m + shift * data.x1**2), **columns) for shift in (0, 0.1)]
    >>> calmed.pool(fits).n_imputations
    2
    """
    given: list[Any] = (
        [results] if isinstance(results, Groups) or not isinstance(results, Iterable) else list(results)
    )
    if len(given) < 2:
        raise DataError(
            f"Pooling needs at least 2 fits, one for each imputed data set, but got {len(given)}."
        )
    pooled: Pooled | Groups
    if all(isinstance(result, Result) for result in given):
        _check_alike([result._fit for result in given])
        pooled = Pooled(tuple(result._fit for result in given))
    elif all(isinstance(result, Groups) and len(result._any_fits) == 1 for result in given):
        pooled = Groups._from_imputations(given)
        _check_alike(pooled._any_fits)
    else:
        raise DataError(
            "Pooling takes results of mediate, or else results of mediate_by or mediate_each. "
            "Bootstraps and results that are already pooled cannot be pooled: give the fits they came from."
        )
    for caution in pooled.warnings:
        warn(caution)
    return pooled


def _definition(fit: Fit) -> dict[str, object]:
    roles = fit.roles
    settings = fit.settings
    profile = fit.profile
    method = Method.of(settings, fit.choice)
    return {
        "outcome": roles.outcome,
        "treatment": roles.treatment,
        "treated level": () if roles.dose else profile.arm_levels(roles.treated_section, roles),
        "control level": () if roles.dose else profile.arm_levels(0, roles),
        "arms": roles.arms,
        "held": fit.words.held,
        "ordered": roles.ordered,
        "mediators": list(roles.blocks) if roles.ordered else set(roles.mediators),
        "covariates": set(roles.covariates),
        "weights": roles.weights,
        "cluster": roles.cluster,
        "strata": roles.strata,
        "counts": roles.counts,
        "by": roles.by,
        "group": fit.group,
        "population": settings.population,
        "basis": fit.choice,
        "distance": method.distances,
        "balance": "soft where needed" if method.may_soften else "exact",
        "variance": fit.solution.variance,
        "level": settings.level,
    }


def _check_alike(fits: Sequence[Fit]) -> None:
    first, *others = (_definition(fit) for fit in fits)
    for number, other in enumerate(others, 2):
        for name in (name for name in first if first[name] != other[name]):
            raise DataError(
                f"The fits do not estimate the same thing: {name} is {first[name]!r} in fit 1 "
                f"and {other[name]!r} in fit {number}. Run the same call on each imputed data set."
            )
    rows = {fit.profile.n for fit in fits}
    # An imputed grouping column moves rows between groups.
    if len(rows) > 1 and not fits[0].roles.by:
        raise DataError(
            f"The fits use from {min(rows):,} to {counted(max(rows))}, so they are not imputations of one "
            "data set. Impute every missing value, and give each fit the same rows."
        )
