"""Finds the people who could be in any arm, and how the others differ from them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._core import Cell, Link
from .._data.input.part import Part, Subset
from .._data.input.profile import Profile
from .._data.sources import Source
from .._errors import InfeasibleError, counted
from .._spec.arrays import Floats
from .._spec.plan import Question
from .._spec.roles import Roles
from .._spec.trimming import EDGES, LEAST_CHANCE, LEAST_SHARE_OF_USUAL, Difference, Trimming
from .progress import ProgressBar
from .request import ENTROPY, Method, plan_of, schema
from .session import session

_MOST_DIFFERENCES = 4
"""More would not fit on two lines of a summary."""

_Tally: TypeAlias = tuple[Floats, Profile]
"""The counts of a `Trimming`, and the profile of the rows that it leaves out."""


def trimming_of(source: Source, roles: Roles, threads: int, bar: ProgressBar) -> Trimming | None:
    """Learn the rule, and see whom it would leave out. There is none if no covariate varies."""
    profile = source.profile
    sections = tuple(range(roles.exposure.sections))
    links = {str(section): Link(Cell((section,)), 0) for section in sections}
    question = Question(Cell(sections), tuple(links.values()), links, (), (), {}, "natural")
    method = Method((ENTROPY,), False, "hc0").encoded({"basis": "Automatic"})
    with session(source, threads, bar) as engine:
        chances = engine.chances(schema(profile, roles), plan_of(roles.outline, (question,)), method)
    if chances is None:
        return None
    masses = np.array([weights.count * weights.mean for weights in profile.sections])
    # Rounded, so that every source has the same cuts.
    cuts = (
        min(LEAST_CHANCE, float(f"{LEAST_SHARE_OF_USUAL * share:.2g}")) for share in masses / masses.sum()
    )
    rule = Trimming(chances, profile.levels, tuple(cuts))
    counts, left_out = source.fold(partial(_tally, rule), _added, threads, bar.read)
    sized = sorted(_differences(profile, left_out, roles), key=lambda pair: -pair[0])
    largest = tuple((one.column, one.level, one.left_out, one.kept) for _, one in sized[:_MOST_DIFFERENCES])
    return replace(rule, counts=counts, people_left_out=left_out.n, differences=largest)


def trimmed(source: Source, roles: Roles, threads: int, bar: ProgressBar) -> Source:
    """Keep the rows where every arm has a chance. If all do, the source itself comes back."""
    if not all(source.profile.people):
        return source
    rule = trimming_of(source, roles, threads, bar)
    if rule is None or not rule.people_left_out:
        return source
    kept = source.narrowed(Subset(trimming=rule), threads, bar.read)
    fewest = int(np.argmin(kept.profile.people))
    if kept.profile.people[fewest] < 2:
        raise InfeasibleError(
            f"The arms do not overlap: the covariates all but determine the treatment. Only "
            f"{counted(kept.profile.people[fewest])} of the {roles.exposure.rows(fewest)} could as well have "
            "been in another. Look for a covariate that was made from the treatment, or that came after it."
        )
    return kept


def _tally(rule: Trimming, part: Part) -> _Tally:
    log_odds = part.log_odds(rule, 1)
    bins = np.searchsorted(EDGES[1:-1], log_odds)
    counts = np.zeros((len(part.sizes), len(part.sizes), len(EDGES) - 1))
    for section, rows in enumerate(part.sections):
        people = None if part.counts is None else part.counts[rows]
        for arm, own in enumerate(bins[rows].T):
            counts[arm, section] = np.bincount(own, people, len(EDGES) - 1)
    return counts, Profile.of(part.take(np.flatnonzero((log_odds < rule.least_log_odds).any(axis=1))))


def _added(each: list[_Tally]) -> _Tally:
    return np.sum([counts for counts, _ in each], axis=0), Profile.total(profile for _, profile in each)


def _differences(whole: Profile, left_out: Profile, roles: Roles) -> Iterator[tuple[float, Difference]]:
    """Compare the rows on each covariate, or on its level that differs most, in standard deviations."""
    if not 0 < left_out.n < whole.n:
        return

    def compared(mean: float, deviation: float, of_left_out: float) -> tuple[float, float, float]:
        kept = (whole.n * mean - left_out.n * of_left_out) / (whole.n - left_out.n)
        return abs(of_left_out - kept) / deviation if deviation else 0, of_left_out, kept

    for name, column in zip(roles.covariates, roles.numbers(roles.covariates), strict=True):
        summary = whole.summaries[column]
        shares = {level: whole.level_counts[column][level] / whole.n for level in whole.levels[column]}
        each = {
            level: compared(
                share, math.sqrt(share * (1 - share)), left_out.level_counts[column][level] / left_out.n
            )
            for level, share in shares.items()
        } or {
            None: compared(
                summary.mean, math.sqrt(summary.squares / whole.n), left_out.summaries[column].mean
            )
        }
        level = max(each, key=each.__getitem__)
        size, *means = each[level]
        yield size, Difference(name, level, *means)
