"""Checks that fits to imputed data estimate the same thing, and pools them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, overload

from .._engine.fit import Fit
from .._engine.request import Method
from .._errors import DataError, counted
from .._results.groups import Groups
from .._results.moderation import Moderation
from .._results.pooled import Pooled
from .._results.result import Result


@overload
def pool(results: Iterable[Result]) -> Pooled: ...
@overload
def pool(results: Iterable[Groups]) -> Groups: ...
@overload
def pool(results: Iterable[Moderation]) -> Moderation: ...
def pool(results: Iterable[Result] | Iterable[Groups] | Iterable[Moderation]) -> Pooled | Groups | Moderation:
    """Combine fits to multiply imputed data by Rubin's rules.

    The degrees of freedom are those of Barnard and Rubin (1999). The fits may differ in their
    automatic bases, but in nothing that was asked for.

    Parameters
    ----------
    results : iterable of Result, of Groups, or of Moderation
        One for each imputed data set, and at least two.

    Returns
    -------
    Pooled, Groups or Moderation
        The last two, if they are what was given.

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
    pooled: Pooled | Groups | Moderation
    if all(isinstance(result, Result) for result in given):
        _check_alike([result._fit for result in given])
        pooled = Pooled(tuple(result._fit for result in given))
    elif all(isinstance(result, Groups) and len(result._any_fits) == 1 for result in given):
        pooled = _pooled_groups(given)
        _check_alike(pooled._any_fits)
    elif all(
        isinstance(one, Moderation) and len(one._curves) == 1 and one._name == given[0]._name for one in given
    ):
        pooled = Moderation(given[0]._name, tuple(one._curves[0] for one in given))
        _check_alike(pooled._study.fits)
    else:
        raise DataError(
            "Pooling takes results of mediate, or else of mediate_by or mediate_each, or moderations by "
            "one covariate. Bootstraps and results that are already pooled cannot be pooled: give the fits "
            "they came from."
        )
    return pooled._warned()


def _pooled_groups(each: Sequence[Groups]) -> Groups:
    first = each[0]
    if any(set(groups._keys) != set(first._keys) or groups._over != first._over for groups in each):
        raise DataError(
            "The fits do not have the same groups. Give every imputed data set the same levels of by=, "
            "or the same items."
        )
    found = [
        {key: groups._failures.get(key) or groups[key]._study.fit for key in first._keys} for groups in each
    ]
    remainder = [fit for groups in each for fit in groups._remainder]
    return Groups._of(found, Pooled._of, first._left_out, first._over, remainder)


def _definition(fit: Fit) -> dict[str, object]:
    roles = fit.roles
    settings = fit.settings
    profile = fit.profile
    method = Method.of(settings, fit.choice, fit.roles)
    control, treated = profile.compared_levels(roles)
    return {
        "outcome": roles.outcome,
        "treatment": roles.treatment,
        "treated level": treated,
        "control level": control,
        "arms": roles.arms,
        "held": fit.words.held,
        "drawn": fit.words.drawn,
        "through": fit.question.through,
        "within": roles.within,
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
        "learner": roles.learner,
        "distance": method.distances,
        "balance": "soft where needed" if method.may_soften else "exact",
        "variance": fit.solution.variance,
        "level": settings.level,
    }


def _check_alike(fits: Sequence[Fit]) -> None:
    first, *others = (_definition(fit) for fit in fits)
    for number, other in enumerate(others, 2):
        for name in first:
            if first[name] != other[name]:
                raise DataError(
                    f"The fits do not estimate the same thing: {name} is {first[name]!r} in fit 1 "
                    f"and {other[name]!r} in fit {number}. Run the same call on each imputed data set."
                )
    # An imputed covariate moves rows across the cut of population='overlap'.
    rows = {
        fit.profile.n + (fit.profile.trimming.people_left_out if fit.profile.trimming else 0) for fit in fits
    }
    # An imputed grouping column moves rows between groups, and an imputed treatment between arms and units.
    roles = fits[0].roles
    is_by_treatment = len({frozenset(fit.profile.treatments.items()) for fit in fits}) > 1
    has_same_input = len({fit.profile.treatments.total() for fit in fits}) == 1
    if len(rows) > 1 and not roles.by and not (is_by_treatment and has_same_input):
        raise DataError(
            f"The fits use from {min(rows):,} to {counted(max(rows))}, so they are not imputations of one "
            "data set. Impute every missing value, and give each fit the same rows."
        )
