"""Whether the profiled rows can be analysed."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..._core import MAX_TERMS, Summary
from ..._errors import DataError, counted, listed, quoted
from ..._spec.derived import Denominator, TreatmentLevel
from ..._spec.measures import Ratio, Survival
from ..._spec.roles import Roles
from .categories import check_labels
from .derived import CENSORED, COMPETING, EVENT
from .profile import Profile
from .rows import MOST_PEOPLE
from .treatment import check_levels

MAX_GROUPS = 100_000
"""Each group is a fit, and a result that is kept."""
_SMALLEST = 1e-100
"""The cube of a spread or a weight must not underflow."""
_LOST = 1e-5
"""An arm that spans less than this share of the other's spread is lost in the rounding of its squares."""


def _losses(profile: Profile) -> str:
    losses = ", ".join(f"{counted(rows)} {reason}" for reason, rows in profile.left_out.items())
    return f" Left out: {losses}." if losses else ""


def check_whole(profile: Profile, roles: Roles) -> None:
    """Refuse data whose coding or columns cannot be used."""
    if profile.treatments:
        check_levels(profile.treatments, roles)
    if not profile.n:
        raise DataError(f"The data have no rows to analyse.{_losses(profile)}", "too_few_rows")
    check_columns(profile, roles)


def check_growth(profile: Profile, roles: Roles) -> Profile:
    """Refuse labels without end, before they fill the memory."""
    if max(map(len, profile.level_counts)) >= MAX_TERMS or len(profile.groups) > MAX_GROUPS:
        check_columns(profile, roles)
    return profile


def check_columns(profile: Profile, roles: Roles) -> None:
    """Refuse columns that are not what their role needs."""
    for name, kind, counts in zip(roles.columns, profile.kinds, profile.level_counts, strict=True):
        if counts and name not in roles.spare and not isinstance(name, TreatmentLevel):
            check_labels(name, kind, counts)
    if len(profile.groups) > min(MAX_GROUPS, max(profile.n / 4, 2)):
        raise DataError(
            f"by={listed(roles.by)} makes {len(profile.groups):,} groups of {counted(profile.n)}. "
            "Group by a column with fewer values. For a quantity, make it a covariate and call "
            "moderation() on the result.",
            "too_few_rows",
            roles.by,
        )


def check_estimable(profile: Profile, roles: Roles) -> None:
    """Refuse rows from which no effect or no variance can be had."""
    sections = roles.exposure.compared
    _check_sizes(profile, roles, sections)
    if roles.survival is not None:
        _check_times(profile, roles, roles.survival, sections)
    elif roles.ratio is not None:
        _check_ratio(profile, roles, roles.ratio, sections)
    elif (outcome := profile.summaries[0]).high - outcome.low <= 1e-15 * max(-outcome.low, outcome.high):
        raise DataError(
            f"The outcome {quoted(roles.outcome)} is {outcome.low:g} in every row, so there is no effect to "
            "estimate.",
            "no_variation",
            [roles.outcome],
        )
    for name, summary in zip(roles.columns, profile.summaries, strict=True):
        if 0 < summary.high - summary.low < _SMALLEST:
            raise DataError(
                f"Column {quoted(name)} varies by less than {_SMALLEST:g}. Rescale it.",
                "no_variation",
                [name],
            )
    if dose := roles.exposure.dose:
        _check_dose(profile, roles, dose.shift)
    _check_spreads(profile, roles, sections)
    _check_design(profile, roles)


def _check_sizes(profile: Profile, roles: Roles, sections: Iterable[int]) -> None:
    for section in sections:
        known = int(profile.by_section[0][section].count)
        if known < 2:
            arm = f"The {roles.exposure.rows(section)} of {quoted(roles.exposure.column)}"
            people = profile.people[section]
            raise DataError(
                f"{arm} has {counted(known)}{'' if known == people else ' with an outcome'}. "
                f"Each arm needs at least 2 rows, and more than there are terms.{_losses(profile)}",
                "too_few_rows",
                [roles.exposure.column],
            )
        if profile.sections[section].high < _SMALLEST:
            raise DataError(
                f"The weights {quoted(roles.weights)} of one arm are all below {_SMALLEST:g}. Rescale them.",
                "invalid_values",
                [roles.weights],
            )
    if profile.n > MOST_PEOPLE:
        raise DataError(
            f"The counts {quoted(roles.counts)} sum to {profile.n:.3g}, and the limit is {MOST_PEOPLE:.3g}. "
            "For sampling weights, use weights=.",
            "invalid_values",
            [roles.counts],
        )


def endings(codes: Summary) -> dict[int, int]:
    """Count the people with each ending, from the sums of the codes 0, 1 and 2 and of their squares."""
    total = codes.count * codes.mean
    squares = codes.squares + total * codes.mean
    events = round(2 * total - squares)
    competing = round((squares - total) / 2)
    return {CENSORED: round(codes.count) - events - competing, EVENT: events, COMPETING: competing}


def _check_times(profile: Profile, roles: Roles, outcome: Survival, sections: Iterable[int]) -> None:
    times = profile.summaries[0]
    events = profile.summaries[roles.columns.index(outcome._ending)]
    if profile.kinds[0] == "date":
        raise DataError(
            f"The times {quoted(outcome.time)} are dates. Subtract the start of each row's follow-up.",
            "column_type",
            [outcome.time],
        )
    if times.low < 0:
        raise DataError(
            f"The times {quoted(outcome.time)} are negative in some rows, down to {times.low:g}. Give the "
            "time from the start of follow-up, and NaN where it is not known.",
            "invalid_values",
            [outcome.time],
        )
    if outcome.cause is not None and not endings(events)[EVENT]:
        raise DataError(
            f"cause={outcome.cause!r} matches none of the {counted(profile.n)} in {quoted(outcome.event)}. "
            "Name one of its codes.",
            "invalid_argument",
            [outcome.event],
        )
    if outcome.cause is None and not ({events.low, events.high} <= {0, 1} and events.is_two_valued):
        raise DataError(
            f"The event column {quoted(outcome.event)} runs from {events.low:g} to {events.high:g}, so it is "
            "ambiguous which value is the event. Name its code with Survival(..., cause=), and that of "
            "censoring with censored=. Any other code is then a competing event. Do not recode one of "
            "those as censoring, which would overstate the risk.",
            "invalid_values",
            [outcome.event],
        )
    for section in sections:
        if (last := profile.by_section[0][section].high) < outcome.horizon:
            raise DataError(
                f"The horizon {outcome.horizon:g} is past the follow-up of the "
                f"{roles.exposure.rows(section)}, whose {quoted(outcome.time)} ends at {last:g} "
                f"({counted(profile.people[section])}). Choose an earlier horizon.",
                "invalid_argument",
                [outcome.time],
            )


def _check_ratio(profile: Profile, roles: Roles, ratio: Ratio, sections: Iterable[int]) -> None:
    column = roles.columns.index(Denominator(ratio.denominator))
    top = profile.summaries[0]
    bottom = profile.summaries[column]
    name = f"The denominator {quoted(ratio.denominator)}"
    if bottom.low < 0:
        raise DataError(
            f"{name} is negative in some rows, down to {bottom.low:g}. Give a count or an amount.",
            "invalid_values",
            [ratio.denominator],
        )
    for section in sections:
        if not profile.by_section[column][section].high > 0:
            raise DataError(
                f"{name} is 0 in all {counted(profile.people[section])} of the "
                f"{roles.exposure.rows(section)}, so they have no ratio. Analyse {quoted(ratio.numerator)} "
                "itself.",
                "invalid_values",
                [ratio.denominator],
            )
    if top.low == top.high and (bottom.low == bottom.high or not top.low):
        raise DataError(
            f"The outcome {quoted(ratio)} is the same in every row, so there is no effect to estimate.",
            "no_variation",
            [ratio.numerator, ratio.denominator],
        )


def _check_dose(profile: Profile, roles: Roles, shift: float) -> None:
    doses = profile.summaries[roles.columns.index(roles.exposure.column)]
    name = quoted(roles.exposure.column)
    if doses.high - doses.low <= 1e-15 * max(-doses.low, doses.high):
        raise DataError(
            f"The dose {name} is {doses.low:g} in every row, so its effect cannot be seen.",
            "no_variation",
            [roles.exposure.column],
        )
    if abs(shift) < _LOST * math.sqrt(doses.squares / doses.count):
        raise DataError(
            f"A shift of {shift:g} is lost in rounding beside the spread of {name}, which runs from "
            f"{doses.low:g} to {doses.high:g}. Choose a larger one, and divide the effects.",
            "invalid_argument",
            [roles.exposure.column],
        )


def _check_spreads(profile: Profile, roles: Roles, sections: list[int]) -> None:
    """Refuse a value so extreme that the rest of its column would be lost to rounding."""
    for name, own in zip(roles.columns, profile.by_section, strict=True):
        if name not in roles.stages:
            continue
        arms = sorted([own[section] for section in sections], key=lambda arm: arm.high - arm.low)
        narrow = arms[0]
        wide = arms[-1]
        span = narrow.high - narrow.low
        if 1e-12 * abs(narrow.mean) < span < _LOST * math.sqrt(wide.squares / wide.count):
            raise DataError(
                f"Column {quoted(name)} runs from {wide.low:.6g} to {wide.high:.6g} in one arm, but spans "
                f"only {span:.3g} in the other. Look for a code that stands for a missing value, or take "
                "the column's logarithm.",
                "invalid_values",
                [name],
            )


def _check_design(profile: Profile, roles: Roles) -> None:
    if profile.n_clusters == 1:
        raise DataError(
            f"The cluster column {listed(roles.cluster)} has one value, and a variance needs several. "
            "Leave cluster= out, or name the unit that was sampled.",
            "invalid_design",
            roles.cluster,
        )
    if profile.strata and all(profile.units[key] == 1 for key in profile.strata):
        raise DataError(
            f"Each of the {len(profile.strata):,} strata in {quoted(roles.strata)} has one "
            f"{'cluster' if roles.cluster else 'row'}, so none shows any variance. Merge strata in pairs, "
            "or leave strata= out.",
            "invalid_design",
            [roles.strata],
        )
