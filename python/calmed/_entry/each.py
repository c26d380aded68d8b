"""A fit for each of several outcomes, mediators or arms."""

from __future__ import annotations

import itertools
from collections import ChainMap, Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

from .._data.input.treatment import MAX_ARMS, pointer_to_dose, usual_section
from .._data.sources import levels_of
from .._engine.items import Items
from .._errors import DataError, counted, listed, one_of, quoted
from .._results.groups import Groups
from .._results.result import Result
from .._spec.derived import Indicator
from .._spec.labels import in_order, is_named
from .._spec.measures import Dose
from .._spec.roles import Mediators, Names, Roles, as_names, columns_of, one_or_listed
from .._spec.settings import Progress
from .._spec.terms import Basis
from .opening import Arguments, opened, rows_of

Over: TypeAlias = Literal["outcome", "mediators", "treated", "levels"]
_Changes: TypeAlias = dict[str, Any]
_Axis: TypeAlias = tuple[_Changes, dict[Hashable, _Changes]]
"""What changes in the roles under which the data are read, and in those of each item."""

MAX_OUTCOME_LEVELS = 100
"""So many outcomes share one set of weights."""


def mediate_each(
    data: Any,
    *,
    over: Over | Sequence[Over],
    outcome: Names,
    treatment: Hashable | Dose,
    mediators: Mediators,
    covariates: Names | None = None,
    ordered: bool = False,
    population: Literal["all", "untreated", "treated", "overlap"] = "all",
    basis: Basis = "auto",
    balance: Literal["auto", "exact", "soft"] = "auto",
    distance: Literal["auto", "entropy", "empirical_likelihood", "quadratic"] | float = "auto",
    learner: Any = None,
    weights: Hashable | None = None,
    counts: Hashable | None = None,
    cluster: Names | None = None,
    strata: Hashable | None = None,
    within: Hashable | None = None,
    variance: Literal["auto", "adjusted", "hc3", "hc0"] = "auto",
    treated: Names | None = None,
    control: Names | None = None,
    missing: Literal["raise", "drop", "weight", "indicator"] = "raise",
    level: float = 0.95,
    threads: int | None = None,
    progress: Progress = "auto",
) -> Groups:
    """Repeat an analysis for each outcome, mediator, arm or level, solving once whatever they share.

    An item with no solution is warned of and listed in `Groups.failures`. The others stand.

    Parameters
    ----------
    data : frame, dict of arrays, path or dataset
        As for `mediate`, whose other arguments also apply.
    over : {"outcome", "mediators", "treated", "levels"}, or a list of them
        The argument that lists the items. Several make a grid, whose keys are tuples.

        - Outcomes with no gaps share one set of weights, and so one automatic basis.
        - Mediators, or named blocks of them, are taken one at a time. Their effects do not add up.
        - Each arm is compared with the controls, and stands for the rows of all the arms. The
          default is every level but `control`. A list within the list is one merged arm.
        - "levels" gives the chance of each level of an ordinal or nominal outcome, in the category's
          own order. They share one set of weights, so each effect sums to zero over the levels.

    Returns
    -------
    Groups

    Examples
    --------
    >>> metrics = data.assign(high=data.y > 1)
    >>> each = calmed.mediate_each(metrics, over="outcome", **columns | {"outcome": ["y", "high"]})
    >>> list(each)
    ['y', 'high']
    """
    names = _names_of_axes(over)
    outcomes: tuple[Any, ...] = as_names("outcome", outcome) if "outcome" in names else (outcome,)
    if not outcomes:
        raise DataError("outcome= is empty. List the outcomes.")
    arguments = Arguments.among(locals())
    roles = replace(arguments, outcome=outcomes[0], treated=None if "treated" in names else treated).roles()
    settings = arguments.settings()
    axes = {
        "outcome": partial(_outcomes, outcomes),
        "mediators": partial(_mediators, roles, isinstance(mediators, Mapping)),
        "levels": partial(_levels, data, roles, settings.workers),
        "treated": partial(_arms, data, roles, treated, settings.workers),
    }
    shared, wanted = _crossed(roles, [axes[name]() for name in names])
    # A learner's columns are of one item, so each item then reads the rows for itself.
    with opened(data, shared, replace(arguments, learner=None)) as (source, shared, estimator, bar, warned):
        source = estimator.population(source, shared, bar)
        reopen = partial(rows_of, data, learner=learner, threads=settings.workers, bar=bar)
        fits = Items(estimator, source, shared, bar, reopen, is_apart=learner is not None).fit(wanted)
        groups = Groups._of([fits], Result._of, source.profile.left_out, names if names[1:] else names[0])
    # The columns that differ from item to item have not been looked at yet.
    return groups._warned(() if shared.spare else warned)


def _names_of_axes(over: object) -> tuple[str, ...]:
    names = tuple(over) if isinstance(over, list | tuple) and over else (over,)
    for name in names:
        one_of("over", name, get_args(Over))
    if len(set(names)) < len(names) or {"outcome", "levels"} <= set(names):
        raise DataError(
            f"over={over!r} goes over one thing twice. Name each once, and the outcome or its levels."
        )
    return tuple(map(str, names))


def _crossed(roles: Roles, axes: Sequence[_Axis]) -> tuple[Roles, dict[Hashable, Roles]]:
    """Give the roles under which the data are read, and those of each cell of the grid."""

    def changed(each: Iterable[_Changes]) -> Roles:
        return replace(roles, **ChainMap(*each)).with_levels_kept()

    spare = tuple(name for changes, _ in axes for name in changes.get("spare", ()))
    shared = changed([{"spare": spare}, *(changes for changes, _ in axes)])
    wanted: dict[Hashable, Roles] = {}
    for cell in itertools.product(*(items.items() for _, items in axes)):
        keys, changes = zip(*cell, strict=True)
        wanted[keys if keys[1:] else keys[0]] = changed(changes)
    return shared, wanted


def _outcomes(outcomes: Sequence[Hashable]) -> _Axis:
    if twice := [outcome for outcome, count in Counter(outcomes).items() if count > 1]:
        raise DataError(f"outcome= names {quoted(twice[0])} twice. Name it once.")
    spare = tuple(name for outcome in outcomes for name in columns_of(outcome))
    return {"further": tuple(outcomes[1:]), "spare": spare}, {one: {"outcome": one} for one in outcomes}


def _levels(data: Any, roles: Roles, threads: int) -> _Axis:
    if roles.survival is not None:
        raise DataError(
            "A Survival has no levels. For each kind of event, list one with each cause=, and use "
            "over='outcome'.",
            "not_applicable",
        )
    if roles.ratio is not None:
        raise DataError("A Ratio has no levels. Use mediate.", "not_applicable")
    levels = levels_of(data, roles.outcome, roles, threads)
    if not 2 <= len(levels) <= MAX_OUTCOME_LEVELS:
        many = f"over {MAX_OUTCOME_LEVELS} levels" if levels[2:] else counted(len(levels), "level")
        raise DataError(
            f"The outcome {quoted(roles.outcome)} has {many}, and there must be from 2 to "
            f"{MAX_OUTCOME_LEVELS}. If it is a quantity, use mediate, or cut it into bins.",
            "invalid_values",
            [roles.outcome],
        )
    first, *others = indicators = [Indicator(roles.outcome, level) for level in levels]
    return {"outcome": first, "further": tuple(others)}, {one.level: {"outcome": one} for one in indicators}


def _mediators(roles: Roles, are_blocks: bool) -> _Axis:
    if roles.ordered:
        raise DataError(
            "Mediators that are taken one at a time have no order. Leave out ordered=, or use mediate for "
            "the effects of ordered paths.",
            "not_applicable",
        )
    items = {name if are_blocks else block[0]: {"blocks": ((name, block),)} for name, block in roles.blocks}
    return {"spare": roles.mediators}, items


def _arms(data: Any, roles: Roles, treated: Names | None, threads: int) -> _Axis:
    roles.exposure.require_arms(" to take in turn. Name the bare column, or use mediate for each shift.")
    control = roles.control
    items = _items(treated)
    if not (control and items):
        levels = in_order(levels_of(data, roles.treatment, roles, threads))
        control = control or tuple(level for level in levels if usual_section(level) == 0)
        if not control:
            raise DataError(
                f"The treatment {quoted(roles.treatment)} has {counted(len(levels), 'level')}: "
                f"{listed(levels)}. Say which is the control with control=.",
                "treatment_levels",
                [roles.exposure.column],
            )
        items = items or [level for level in levels if not any(is_named(level, name) for name in control)]
    if not 0 < len(items) <= MAX_ARMS:
        raise DataError(
            f"The treatment {quoted(roles.treatment)} has {counted(len(items), 'arm')} besides the control, "
            f"and there must be from 1 to {MAX_ARMS}. {pointer_to_dose(roles)}",
            "treatment_levels",
            [roles.exposure.column],
        )
    arms = tuple(one_or_listed("treated", item) for item in items)
    each = {
        arm if len(arm) > 1 else arm[0]: {"control": control, "treated": arm, "arms": arms} for arm in arms
    }
    return next(iter(each.values())), each


def _items(treated: Names | None) -> list[Any]:
    if treated is None:
        return []
    return (
        [treated] if isinstance(treated, str | bytes) or not isinstance(treated, Iterable) else list(treated)
    )
