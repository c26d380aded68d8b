"""The two legs of each path: a, from the treatment to a mediator, and b, from that to the outcome."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Legs
from .._engine.fit import Fit
from .._engine.further import first_hand, first_legs
from .._engine.term_names import Encoded
from .._errors import CalmedError, DataError, counted, warn
from .._spec.arrays import Floats
from .._spec.estimands import TOTAL
from .estimates import Estimates
from .study import Study, noise_of

_MOST_DRAWN = 5
"""More legs than this do not fit beside an arrow."""
_ROUNDING = 1e-12
"""A leg's standard error below this share of its means is that of no change at all."""


class _Path(NamedTuple):
    """A numeric mediator, or one level of a category against its first."""

    label: object
    variable: Encoded
    change: Encoded
    baseline: Encoded | None
    size: float
    """Of the change, in the mediator's units."""


def _paths(fit: Fit) -> Iterator[_Path]:
    for name, column in zip(fit.roles.mediators, fit.roles.numbers(fit.roles.mediators), strict=True):
        levels = fit.profile.levels[column]
        for code, level in enumerate(levels[1:], 1):
            yield _Path(
                f"{name}[{level}]",
                {"Level": (column, code)},
                {"Set": (column, code)},
                {"Set": (column, 0)},
                1,
            )
        if not levels:
            summary = fit.profile.summaries[column]
            size = math.sqrt(summary.squares / summary.count) or 1
            yield _Path(name, {"Value": column}, {"Shift": (column, size)}, None, size)


def _contrast(fit: Fit, legs: Legs | None, multiples: Floats, df: float) -> Estimates:
    """Give one sum of some means as an estimate by itself."""
    level = float(fit.settings.level)
    if legs is None:
        return Estimates(np.zeros(1), np.zeros((1, 1)), df, level)
    means = Estimates(np.array(legs.means), legs.covariance, df, level, noise=noise_of(legs.diagnostics))
    means = replace(means, floor=_ROUNDING * float(np.abs(np.nan_to_num(legs.means)).max()))
    row = multiples[None]
    own = float(means.complete_freedom(row)[0])
    return Estimates(means.zeroed(means.combine(row), row), means.errors(row)[None] ** 2, own, level)


def _of_one_fit(fit: Fit, df: float) -> dict[tuple[object, str], Estimates]:
    paths = list(_paths(fit))
    _check_rows(fit, paths)
    changes = _changes(paths)
    parts = fit.question.effects[TOTAL]
    firsts = first_legs(fit, list(parts), [path.variable for path in paths])
    second = fit.second_legs(changes)
    total = np.array(list(parts.values()))
    found = {}
    for path, first in zip(paths, firsts, strict=True):
        found[path.label, "a"] = _contrast(fit, first, total, df)
        found[path.label, "b"] = _contrast(fit, second, _slope(path, changes), df)
    return found


def _check_rows(fit: Fit, paths: list[_Path]) -> None:
    terms = 1 + len(fit.solution.terms.covariates) + len(paths)
    if terms >= fit.profile.present(0):
        raise DataError(
            f"The slopes b need more rows than terms, and there are {counted(fit.profile.present(0))} for "
            f"{counted(terms, 'term')}. Take the mediators one at a time, with "
            "mediate_each(over='mediators')."
        )


def _changes(paths: list[_Path]) -> list[Encoded]:
    """List each path's change, and then each category's first level once."""
    changes = [path.change for path in paths]
    for path in paths:
        if path.baseline is not None and path.baseline not in changes:
            changes.append(path.baseline)
    return changes


def _slope(path: _Path, changes: list[Encoded]) -> Floats:
    """Write b as a sum of the fitted means: first the one with no change, and then one for each change."""
    before = 0 if path.baseline is None else 1 + changes.index(path.baseline)
    after = 1 + changes.index(path.change)
    multiples = np.zeros(1 + len(changes))
    multiples[after] = 1 / path.size
    multiples[before] = -1 / path.size
    return multiples


def legs_table(study: Study) -> pd.DataFrame:
    """Tabulate both legs of every path, by Rubin's rules if there are several fits."""
    df = study.estimates.df
    each = [_of_one_fit(first_hand(fit, "paths"), df) for fit in study.fits]
    keys = [key for key in each[0] if all(key in own for own in each)]
    rows = []
    for key in keys:
        pooled = Estimates.pool([own[key] for own in each], min(own[key].df for own in each))
        rows.append(pooled.table([""], pooled.values, np.ones((1, 1))))
    return pd.concat(rows).set_axis(pd.MultiIndex.from_tuples(keys, names=["mediator", "leg"]))


def legs_to_draw(study: Study) -> pd.DataFrame | None:
    """Tabulate them if they fit on a diagram, and can still be had. A result's files may be gone."""
    if len(list(_paths(study.fit))) > _MOST_DRAWN:
        return None
    try:
        return legs_table(study)
    except CalmedError:
        return None


def warned_of_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Say why any slope is NaN."""
    if lost := [str(mediator) for mediator, _ in table.index[table.estimate.isna()]]:
        warn(
            f"The slope b of {', '.join(map(repr, lost))} is NaN: it is constant, or the other columns "
            "determine it, among the rows with an outcome. Leave it out, or leave out what repeats it."
        )
    return table
