"""The table that describes the sample, by arm."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..._data.input.checks import endings
from ..._data.input.derived import EVENT
from ..._data.input.part import Part
from ..._engine.descriptions import Descriptions
from ..._engine.fit import Fit
from ..._spec.arrays import Floats
from ..._spec.derived import source_of
from ..._spec.roles import columns_of
from ..digits import significant
from .blocks import Grid

_MOST_LEVELS = 12
"""A category with more gets one row for its rarer ones together."""


def _level_counts(columns: Sequence[int], part: Part) -> list[Floats]:
    """Count the people by section and level. The first place is for the gaps."""
    people = np.ones(sum(part.sizes)) if part.counts is None else part.counts

    def counted(column: int) -> Floats:
        codes = part.columns[column].astype(np.intp) + 1
        size = 1 + len(part.levels[column])
        return np.array([np.bincount(codes[rows], people[rows], size) for rows in part.sections], float)

    return list(map(counted, columns))


def _added(each: list[list[Floats]]) -> list[Floats]:
    return [np.sum(tables, axis=0) for tables in zip(*each, strict=True)]


def _share(count: float, people: float) -> str:
    return f"{count:,.0f} ({count / people:.0%})" if people else "none"


def _of_category(fit: Fit, words: Descriptions, column: int, counts: Floats) -> Iterator[list[str]]:
    name = words.label(fit.roles.columns[column])
    arms = counts[words.roles.exposure.compared[::-1], 1:]
    codes = [fit.profile.levels[column].index(level) for level in fit.profile.own_order(column)]
    common = np.argsort(-arms.sum(axis=0), kind="stable")[:_MOST_LEVELS]
    for code in (code for code in codes if code in common):
        yield [f"{name}: {fit.profile.levels[column][code]}", *(_share(arm[code], arm.sum()) for arm in arms)]
    if len(codes) > _MOST_LEVELS:
        others = (_share(arm.sum() - arm[common].sum(), arm.sum()) for arm in arms)
        yield [f"{name}: {len(codes) - _MOST_LEVELS:,} other levels", *others]


def _of_number(fit: Fit, words: Descriptions, column: int) -> list[str]:
    name = fit.roles.columns[column]
    arms = [fit.profile.by_section[column][section] for section in reversed(words.roles.exposure.compared)]
    whole = fit.profile.summaries[column]
    if fit.roles.survival is not None and name == fit.roles.survival._ending:
        return [words.label(source_of(name)), *(_share(endings(arm)[EVENT], arm.count) for arm in arms)]
    if whole.is_two_valued and (whole.low, whole.high) == (0, 1):
        return [words.label(name), *(_share(arm.count * arm.mean, arm.count) for arm in arms)]
    is_date = fit.profile.kinds[column] == "date"
    means = (words.value(column, arm.mean) if is_date else significant(arm.mean) for arm in arms)
    deviations = (significant(math.sqrt(arm.squares / max(arm.count - 1, 1))) for arm in arms)
    return [words.label(name), *map("{} ({})".format, means, deviations)]


def sample_table(fit: Fit, words: Descriptions) -> Grid:
    """Give each column's mean and deviation, or its levels' counts, and its gaps."""
    roles = fit.roles
    profile = fit.profile
    before = [*roles.exposure.in_basis, *roles.covariates, *roles.indicators]
    columns = roles.numbers([*before, *roles.mediators, *columns_of(roles.outcome)])
    coded = [column for column in columns if profile.levels[column]]
    found = (
        fit.source.fold(partial(_level_counts, coded), _added, fit.settings.workers, lambda _: None)
        if coded
        else []
    )
    counts = dict(zip(coded, found, strict=True))
    sections = words.roles.exposure.compared[::-1]
    arms = (
        ["Everyone"]
        if roles.exposure.dose
        else [f"Treated ({words.arm(sections[0])})", f"Control ({words.arm(0)})"]
    )
    rows = [["", *arms], ["People", *(f"{profile.people[section]:,}" for section in sections)]]
    for column in columns:
        if column in counts:
            rows += _of_category(fit, words, column, counts[column])
            gaps = list(counts[column][:, 0])
        else:
            rows.append(_of_number(fit, words, column))
            gaps = [
                people - own.count
                for people, own in zip(profile.people, profile.by_section[column], strict=True)
            ]
        if profile.present(column) < profile.n:
            lacking = (_share(gaps[section], profile.people[section]) for section in sections)
            rows.append([f"{words.label(roles.columns[column])}: missing", *lacking])
    return Grid(rows)
