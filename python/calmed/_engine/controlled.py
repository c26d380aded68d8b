"""Adds to a fit the means with some mediators held at a value."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from .._errors import DataError, InfeasibleError, counted, quoted, suggestion
from .._spec.labels import as_label, find, is_number
from .._spec.plan import Held
from .._spec.questions import controlled
from .estimate import judged
from .fit import Fit
from .further import ask
from .request import QUADRATIC
from .term_names import Encoded

_DEGREES = (3, 6)
"""The least and the greatest highest power of a held quantity, which gains one with each tenfold of the rows.

A cube gives the S shape of a bounded outcome. The rest is tuned on the large grid.
"""


def as_number(given: object) -> float:
    """Read a value of a numeric column, in which dates and durations are days. Anything else is NaN."""
    value = as_label(given)
    if isinstance(value, dt.date):
        value = pd.Timestamp(value) - pd.Timestamp(0, tz=getattr(value, "tzinfo", None) and "UTC")
    if isinstance(value, dt.timedelta):
        return float(value / pd.Timedelta(days=1))
    return float(value) if is_number(value) else math.nan


def _value(fit: Fit, column: int, given: object) -> float:
    name = quoted(fit.roles.columns[column])
    levels = fit.profile.levels[column]
    value = as_label(given)
    if levels:
        if not isinstance(value, Hashable) or (level := find(value, levels)) is None:
            raise DataError(
                f"The mediator {name} has no level {value!r}. {suggestion(value, levels)}",
                "invalid_argument",
                [fit.roles.columns[column]],
            )
        return levels.index(level)
    if not math.isfinite(value := as_number(given)):
        raise DataError(
            f"The mediator {name} is a number, and cannot be held at {given!r}. Give a finite number.",
            "invalid_argument",
            [fit.roles.columns[column]],
        )
    if fit.roles.ratio is not None and fit.roles.ratio.denominator == fit.roles.columns[column] and not value:
        raise DataError(
            f"The mediator {name} is the denominator, so at 0 there is no ratio. Hold it at a larger value.",
            "not_applicable",
            [fit.roles.columns[column]],
        )
    summary = fit.profile.summaries[column]
    # A float32 column holds its ends a little off the numbers that they print as.
    value = next(
        (end for end in (summary.low, summary.high) if end == float(np.float32(np.clip(value, -1e38, 1e38)))),
        float(value),
    )
    is_between = summary.is_two_valued and value not in (summary.low, summary.high)
    if is_between or not summary.low <= value <= summary.high:
        span = (
            f"is only ever {summary.low:g} or {summary.high:g}"
            if summary.is_two_valued
            else f"runs from {summary.low:g} to {summary.high:g}"
        )
        raise InfeasibleError(
            f"The mediator {name} cannot be held at {value:g}: it {span} in these {counted(fit.profile.n)}. "
            "Choose a value that is common in both arms.",
            "no_overlap",
            [fit.roles.columns[column]],
        )
    return float(value)


def _held(fit: Fit, values: Mapping[Hashable, object]) -> Held:
    roles = fit.roles
    if not isinstance(values, Mapping) or not values:
        raise DataError(
            f"controlled() takes a dict from mediators to values, such as {{{roles.mediators[0]!r}: 0}}."
        )
    for name in values:
        if name not in roles.mediators:
            raise DataError(
                f"{quoted(name)} is not a mediator of the fit. {suggestion(name, roles.mediators)}"
            )
    columns = sorted(map(roles.columns.index, values))
    return tuple((column, _value(fit, column, values[roles.columns[column]])) for column in columns)


def _bends(fit: Fit, columns: list[int]) -> list[list[Encoded]]:
    """Give the powers of each held quantity.

    The weights put it at one value, so a bend too slight for the search would still bias them. As with any
    series estimate at a point, the degree must grow with the rows for the bias to fall with the error.
    """
    terms: list[list[Encoded]] = []
    highest = int(np.clip(math.log10(fit.profile.n), *_DEGREES))
    for degree in range(2, highest + 1):
        powers: list[list[Encoded]] = [[{"Value": column}] * degree for column in columns]
        terms += powers
        # Two arms would each have a bend of their own.
        for dose in fit.roles.numbers(fit.roles.exposure.in_basis):
            terms += [[*power, {"Value": dose}] for power in powers]
    return terms


def _levels(fit: Fit, held: Held) -> Held:
    """Only signed weights could hold a two-valued mediator without narrowing the cell to it."""
    profile = fit.profile
    is_signed = fit.settings.theta == QUADRATIC
    return tuple(
        (column, value)
        for column, value in held
        if profile.levels[column] or (profile.summaries[column].is_two_valued and not is_signed)
    )


def terms_for_holding(fit: Fit, held: Held) -> list[list[Encoded]]:
    """Give the terms that an automatic basis gains."""
    quantities = [column for column, value in held if (column, value) not in _levels(fit, held)]
    return _bends(fit, quantities) if fit.choice == "auto" else []


def hold(fit: Fit, values: Mapping[Hashable, object]) -> Fit:
    """Estimate the controlled effects, on the basis and the weights of a fit."""
    held = _held(fit, values)
    question = controlled(fit.roles.outline, fit.question, held, _levels(fit, held))
    (found,) = ask(fit, [question], further=terms_for_holding(fit, held))
    return judged(found)
