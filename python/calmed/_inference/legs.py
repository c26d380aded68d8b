"""The two legs of each path: a, from the treatment to a mediator, and b, from that to the outcome."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._core import Legs
from .._engine.fit import Fit
from .._engine.further import first_hand, first_legs
from .._engine.term_names import Encoded
from .._errors import CalmedError, Check, DataError, counted, warn
from .._spec.arrays import Floats
from .._spec.estimands import TOTAL
from .estimates import Estimates
from .study import Study, noise_of

_MOST_DRAWN = 5
"""More legs than this do not fit beside an arrow."""
_SMALL_STUDY = 500
"""With more people, the test of `nie` has nearly the joint test's power for any effect of note."""
_ROUNDING = 1e-12
"""A leg's standard error below this share of its means is that of no change at all."""


_Found: TypeAlias = dict[tuple[object, object], Estimates]
"""By mediator and leg."""


class _Path(NamedTuple):
    """A numeric mediator, or one level of a category against its own first."""

    mediator: Hashable
    label: object
    variable: Encoded
    change: Encoded
    baseline: Encoded | None
    size: float
    """Of the change, in the mediator's units."""
    stage: int

    @property
    def has_slope(self) -> bool:
        """A category's first level has none, since the others are compared with it."""
        return self.change != self.baseline


class _Fitted(NamedTuple):
    """The mediators' least-squares slopes in the outcome, or in a later mediator."""

    legs: Legs
    places: dict[str, int]
    """The number of the mean under each change."""

    @classmethod
    def of(cls, fit: Fit, paths: list[_Path], later: Encoded | None = None) -> _Fitted:
        changes = [path.change for path in paths]
        places = {str(change): place for place, change in enumerate(changes, 1)}
        return cls(fit.second_legs(changes, later), places)

    def slope(self, fit: Fit, path: _Path, df: float) -> Estimates:
        """Compare the mean under a path's change with that under its first level, or under no change."""
        before = 0 if path.baseline is None else self.places[str(path.baseline)]
        multiples = np.zeros(1 + len(self.places))
        multiples[self.places[str(path.change)]] += 1 / path.size
        multiples[before] -= 1 / path.size
        return _contrast(fit, self.legs if path.has_slope else None, multiples, df)


def _paths(fit: Fit) -> Iterator[_Path]:
    for name, column in zip(fit.roles.mediators, fit.roles.numbers(fit.roles.mediators), strict=True):
        stage = fit.roles.stages[name]
        known = {level: code for code, level in enumerate(fit.profile.levels[column])}
        codes = {level: known[level] for level in fit.profile.own_order(column)}
        for level, code in codes.items():
            first: Encoded = {"Set": (column, next(iter(codes.values())))}
            yield _Path(
                name, f"{name}[{level}]", {"Level": (column, code)}, {"Set": (column, code)}, first, 1, stage
            )
        if not codes:
            summary = fit.profile.summaries[column]
            size = math.sqrt(summary.squares / summary.count) or 1
            yield _Path(name, name, {"Value": column}, {"Shift": (column, size)}, None, size, stage)


def _contrast(fit: Fit, legs: Legs | None, multiples: Floats, df: float) -> Estimates:
    """Give one sum of some means as an estimate by itself."""
    level = float(fit.settings.level)
    if legs is None:
        return Estimates(np.zeros(1), np.zeros((1, 1)), df, level)
    # Of a large category's many means, a slope needs two.
    used = np.flatnonzero(multiples)
    values = np.array(legs.means)
    diagnostics = legs.diagnostics
    noise = noise_of([diagnostics[place] for place in used])
    floor = _ROUNDING * float(np.abs(np.nan_to_num(values)).max())
    means = Estimates(values[used], legs.covariance[np.ix_(used, used)], df, level, floor=floor, noise=noise)
    row = multiples[None, used]
    own = float(means.delta.complete_freedom(row)[0])
    (value,), _ = means.delta.sums(row.tolist(), means.values[None], np.eye(len(used)))
    return Estimates(value, means.delta.errors(row)[None] ** 2, own, level)


def _of_one_fit(fit: Fit, df: float) -> _Found:
    paths = list(_paths(fit))
    _check_rows(fit, paths)
    parts = fit.question.effects[TOTAL]
    firsts = first_legs(fit, list(parts), [path.variable for path in paths])
    second = _Fitted.of(fit, paths)
    total = np.array(list(parts.values()))
    found: _Found = {}
    for path, first in zip(paths, firsts, strict=True):
        found[path.label, "a"] = _contrast(fit, first, total, df)
        found[path.label, "b"] = second.slope(fit, path, df)
    return found


def _arrows(fit: Fit, df: float) -> _Found:
    """Give each arrow of a diagram its own path. A first level has none.

    The arrow from the treatment to a later mediator is its natural direct effect, past the earlier ones. The
    leg "from" an earlier one is that one's slope in it.
    """
    found = _of_one_fit(fit, df)
    paths = list(_paths(fit))
    drawn = [path for path in paths if path.has_slope]
    for later in (path for path in drawn if path.stage > 1):
        means = [f"y10_through_{fit.roles.paths[later.stage - 2]}", "y00"]
        (direct,) = fit.first_legs(means, [later.variable], None)
        found[later.label, "a"] = _contrast(fit, direct, np.array([1.0, -1.0]), df)
        slopes = _Fitted.of(fit, [path for path in paths if path.stage < later.stage], later.variable)
        for earlier in (path for path in drawn if path.stage < later.stage):
            found[later.label, f"from {earlier.label}"] = slopes.slope(fit, earlier, df)
    labels = [path.label for path in drawn]
    return {key: leg for key, leg in found.items() if key[0] in labels}


def _check_rows(fit: Fit, paths: list[_Path]) -> None:
    terms = 1 + len(fit.solution.terms.covariates) + sum(path.has_slope for path in paths)
    if terms >= fit.profile.present(0):
        raise DataError(
            f"The slopes b need more rows than terms, and there are {counted(fit.profile.present(0))} for "
            f"{counted(terms, 'term')}. Take the mediators one at a time, with "
            "mediate_each(over='mediators').",
            "too_few_rows",
        )


def legs_table(study: Study, of_one_fit: Callable[[Fit, float], _Found] = _of_one_fit) -> pd.DataFrame:
    """Tabulate both legs of every path, by Rubin's rules if there are several fits."""
    df = study.estimates.df
    each = [of_one_fit(first_hand(fit, "paths"), df) for fit in study.fits]
    keys = [key for key in each[0] if all(key in own for own in each)]
    rows = []
    for key in keys:
        pooled = Estimates.pool([own[key] for own in each], min(own[key].df for own in each))
        rows.append(pooled.table([""], pooled.values, np.ones((1, 1))))
    return pd.concat(rows).set_axis(pd.MultiIndex.from_tuples(keys, names=["mediator", "leg"]))


def joint_table(study: Study, legs: pd.DataFrame | None = None) -> pd.DataFrame:
    """Test both legs of each mediator. A category's leg is its clearest level's, by Bonferroni's rule."""
    p_values = (legs_table(study) if legs is None else legs).p_value.to_dict()
    rows = {}
    for name in study.fit.roles.mediators:
        labels = [path.label for path in _paths(study.fit) if path.mediator == name and path.has_slope]
        each = ([p_values.get((label, leg), math.nan) for label in labels] for leg in "ab")
        a, b = (np.minimum(len(own) * np.fmin.reduce(own), 1) if own else math.nan for own in each)
        rows[name] = [a, b, np.maximum(a, b)]
    index = pd.Index(list(rows), name="mediator", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index, ["p_value_a", "p_value_b", "p_value"])


def _if_rows_remain(study: Study, tabulate: Callable[[Study], pd.DataFrame]) -> pd.DataFrame | None:
    """Make a table that a summary or a plot can do without. A result's files or its cluster may be gone."""
    try:
        return tabulate(study)
    except CalmedError:
        return None
    except Exception:
        # Dask runs the caller's own graph, which can fail in any way.
        if any(fit.source.is_streamed for fit in study.fits):
            return None
        raise


def joint_test_to_show(study: Study) -> pd.DataFrame | None:
    """Tabulate it if the study is small, and the legs can still be had."""
    fit = study.fit
    if fit.profile.n > _SMALL_STUDY or sum(path.has_slope for path in _paths(fit)) > _MOST_DRAWN:
        return None
    return _if_rows_remain(study, joint_table)


def legs_to_draw(study: Study) -> pd.DataFrame | None:
    """Tabulate them if they fit on a diagram, and can still be had."""
    if sum(path.has_slope for path in _paths(study.fit)) > _MOST_DRAWN:
        return None
    return _if_rows_remain(study, partial(legs_table, of_one_fit=_arrows))


def warned_of_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Say why any slope is NaN."""
    if lost := [str(mediator) for mediator, _ in table.index[table.estimate.isna()]]:
        warn(
            Check(
                "no_slope",
                f"The slope b of {', '.join(map(repr, lost))} is NaN: it is constant, or the other columns "
                "determine it, among the rows with an outcome. Leave it out, or leave out what repeats it.",
            )
        )
    return table
