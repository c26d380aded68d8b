"""What looks suspect in the profiled rows. Each kind of doubt is one warning, which lists its columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

from ..._errors import Check, counted, listed, quoted
from ..._spec.derived import Derived
from ..._spec.roles import Roles
from .categories import spelt_alike, words_for_gaps
from .checks import endings
from .codes import Ends
from .derived import CENSORED, COMPETING
from .part import Labels
from .profile import Profile

_MOST_COLUMNS = 60
"""A longer list would push the other warnings off the screen."""


def doubts(profile: Profile, roles: Roles) -> Iterator[Check]:
    """Word the warnings about the columns."""
    columns = {
        name: column
        for column, name in enumerate(roles.columns)
        if profile.kinds[column] != "date" and name not in roles.spare and not isinstance(name, Derived)
    }
    if ends := {name: own for name, column in columns.items() if (own := profile.ends[column]).codes}:
        yield from _codes(ends)
    if levels := {name: found for name, column in columns.items() if (found := profile.levels[column])}:
        yield from _doubts_about_levels(levels, roles)
    yield from _doubts_about_design(profile, roles)


def _doubts_about_levels(levels: Mapping[Hashable, Labels], roles: Roles) -> Iterator[Check]:
    alike = {name: found for name, own in levels.items() if (found := spelt_alike(own))}
    if alike:
        yield Check(
            "similar_levels",
            f"Levels {_of_each(alike)} differ only in case, spaces, punctuation or Unicode form, and count "
            "as different. Merge them if they are one.",
            tuple(alike),
        )
    words = {name: words_for_gaps(own, name in roles.mediators) for name, own in levels.items()}
    if gaps := {name: found for name, found in words.items() if found}:
        yield Check(
            "missing_word",
            f"Level {_of_each(gaps)} counts as a category. If it marks missing values, replace it with NaN.",
            tuple(gaps),
        )
    if floats := [name for name, own in levels.items() if own[2:] and all(isinstance(x, float) for x in own)]:
        yield Check(
            "numbers_as_levels",
            f"Column {listed(floats, _MOST_COLUMNS)} is categorical, so each of its numbers is a separate "
            "level. Convert it to float if it is a quantity.",
            tuple(floats),
        )


def _of_each(levels: Mapping[Hashable, list[str]]) -> str:
    each = [f"{listed(own)} of {quoted(name)}" for name, own in levels.items()]
    return listed(each, _MOST_COLUMNS, quote=False)


def _codes(ends: Mapping[Hashable, Ends]) -> Iterator[Check]:
    found = {name: codes for name, own in ends.items() if (codes := own.doubtful())}
    spelt = {name: " or ".join(f"{code:.10g}" for code in codes) for name, codes in found.items()}
    if len(found) == 1:
        (name,) = found
        own = ends[name]
        rows = sum(own.codes[code] for code in found[name])
        yield Check(
            "missing_code",
            f"Column {quoted(name)} is {spelt[name]} in {counted(rows)}, "
            f"and otherwise runs from {own.low:.4g} to {own.high:.4g}. If that is a code for a missing "
            "value, replace it with NaN.",
            (name,),
        )
    elif found:
        each = listed(
            (f"{quoted(name)} ({codes})" for name, codes in spelt.items()), _MOST_COLUMNS, quote=False
        )
        yield Check(
            "missing_code",
            f"{len(found):,} columns have a value that stands far from their others. If it is a code for a "
            f"missing value, replace it with NaN: {each}.",
            tuple(found),
        )


def _doubts_about_design(profile: Profile, roles: Roles) -> Iterator[Check]:
    if (survival := roles.survival) is not None and survival.cause is not None and not roles.spare:
        people = endings(profile.summaries[roles.columns.index(survival._ending)])
        if people[COMPETING] and not people[CENSORED]:
            yield Check(
                "no_censoring_code",
                f"No row of {quoted(survival.event)} has the code of censoring, {survival.censored!r}, so "
                f"{counted(people[COMPETING])} count as competing events. If some of them were censored, "
                "name their code with censored=.",
                (survival.event,),
            )
    for dose in roles.exposure.in_basis:
        doses = profile.summaries[roles.columns.index(dose)]
        if doses.low < doses.high and doses.is_two_valued:
            yield Check(
                "two_valued_dose",
                f"The dose {quoted(dose)} has only two values, {doses.low:g} and "
                f"{doses.high:g}, in these {counted(profile.n)}, so a shift takes many people to a dose "
                f"that nobody has. To compare the two as arms, pass treatment={dose!r}, "
                f"treated={doses.high:g}.",
                (dose,),
            )
    if len(roles.cluster) > 1 and profile.rows_for_a_cluster < 2:
        yield Check(
            "crossed_clusters",
            f"The columns {listed(roles.cluster)} together name each cluster, and most such clusters are a "
            f"single one of the {counted(sum(profile.sizes))}, so little is clustered. If the columns are "
            "crossed, as people are with items, the intervals are far too narrow. Pass the one within which "
            "the treatment does not vary, or else try each and report the wider intervals.",
            roles.cluster,
        )
    if (
        profile.n >= 2 * sum(profile.sizes)
        and len(set(profile.patterns.tolist())) == len(profile.patterns) > 0
    ):
        yield Check(
            "cell_means",
            f"The {counted(sum(profile.sizes))} stand for {profile.n:,} people, and all who are alike in "
            f"the other columns have the same outcome {quoted(roles.outcome)}. If it is each cell's mean, "
            "the intervals leave out the variance within cells and are far too narrow. Give a row and a "
            "count for each value of the outcome in each cell.",
            (roles.counts,),
        )
