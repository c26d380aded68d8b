"""The labelled facts that open a report: what was asked, of which rows, and how."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from .._engine.descriptions import Descriptions
from .._engine.fit import Fit
from .._errors import counted, listed
from .._inference.limits import NOTABLE_CORRECTION
from .._inference.study import Study
from .._spec.settings import distance_name
from .._spec.terms import Polynomial, Terms
from .._spec.trimming import Difference
from .digits import percent, significant

Fact: TypeAlias = tuple[str, str]

_MOST_NAMES = 30
"""A longer list would push the effects off the screen."""
_MOST_LEARNED = 8
"""Likewise, since each takes a line."""
_POPULATIONS = {
    "all": "everyone",
    "treated": "the treated",
    "untreated": "the untreated",
    "overlap": "those who could be in either arm",
}


def names(values: Sequence[object], label: Callable[[object], str] = str) -> str:
    """List names without quotes."""
    return listed(map(label, values), _MOST_NAMES, quote=False) if values else "none"


def treatment(words: Descriptions, treated: str | None = None) -> str:
    """Say what is compared with what."""
    roles = words.roles
    label = words.label
    if dose := roles.exposure.dose:
        return f"{label(dose)}, against {label(dose.column)} as it is"
    levels = words.profile.compared_levels(roles)
    control, own = (
        " or ".join(label(one) if one in label else listed([one]) for one in arm) for arm in levels
    )
    return f"{label(roles.treatment)}: {treated or own} is treated, {control} is control"


def paths_held(words: Descriptions) -> str:
    """Say which paths an effect through chosen mediators holds."""
    roles = words.roles
    chosen = words.question.through
    inside = " or ".join(words.label(roles.paths[stage - 1]) for stage in chosen)
    outside = [words.label(name) for stage, name in enumerate(roles.paths, 1) if stage not in chosen]
    rest = " or ".join([*outside, "the outcome itself"])
    return (
        f"nie holds every path whose first step from the treatment is to {inside}, wherever it goes next. "
        f"nde holds those whose first step is to {rest}"
    )


def question(fit: Fit, words: Descriptions | None = None) -> Iterator[Fact]:
    """Give the roles of the columns."""
    roles = fit.roles
    words = words or fit.words
    label = words.label
    blocks = [
        label(name) if [name] == list(map(str, block)) else f"{label(name)} ({names(block, label)})"
        for name, block in roles.blocks
    ]
    yield "Outcome", label(roles.outcome)
    yield "Treatment", treatment(words)
    yield "Mediators", ", then ".join(blocks) if roles.ordered else names(blocks)
    if fit.question.held:
        yield "Held", words.holding
    if fit.question.drawn:
        yield "Drawn", words.drawn
    if fit.question.through:
        yield "Through", paths_held(words)
    yield "Covariates", names(roles.covariates, label)
    yield (
        "Population",
        _POPULATIONS[fit.settings.population]
        + ("" if roles.within is None else f", in units of {label(roles.within)} whose treatment changes")
        + ("" if roles.weights is None else f", weighted by {label(roles.weights)}"),
    )


def losses(left_out: Counter[str]) -> Iterator[Fact]:
    """Give the rows that were left out."""
    if left_out:
        yield "Left out", ", ".join(f"{counted(rows)} {reason}" for reason, rows in left_out.items())


def _by_arm(fit: Fit, shares: Sequence[float]) -> str:
    return ", ".join(
        f"{percent(shares[section])} of the {fit.roles.exposure.rows(section)}"
        for section in reversed(fit.roles.exposure.compared)
    )


def _overlap(fit: Fit) -> str:
    """Say where the chances were cut, and how those who were left out differ."""
    if (trimming := fit.profile.trimming) is None:
        return "every row has a fair chance of each arm, so none was left out"
    cuts = trimming.cuts
    rule = (
        f"the chance of treatment is from {cuts[1]:g} to {1 - cuts[0]:g}"
        if len(cuts) == 2
        else f"each arm has a chance of at least {' or '.join(f'{cut:g}' for cut in sorted(set(cuts)))}"
    )

    def compared(one: Difference) -> str:
        if one.level is not None:
            return f"{one.column} is {one.level} in {one.left_out:.0%} against {abs(one.kept):.0%}"
        column = fit.roles.columns.index(one.column)
        is_date = fit.profile.kinds[column] == "date"
        means = (
            fit.words.value(column, x) if is_date else significant(x, 3) for x in (one.left_out, one.kept)
        )
        return f"{one.column} averages {' against '.join(map(str, means))}"

    differences = "; ".join(compared(Difference(*one)) for one in trimming.differences)
    return f"{rule} in {percent(trimming.share_kept)}. Left out against kept: {differences}"


def rows(fit: Fit, words: Descriptions | None = None) -> Iterator[Fact]:
    """Give the rows that were used, and what they lack."""
    profile = fit.profile
    roles = fit.roles
    label = (words or fit.words).label
    if roles.by:
        yield "Group", f"{names(roles.by, label)} = {listed([fit.group])}"
    text = f"{profile.n:,}"
    if not roles.exposure.dose:
        control, treated = (profile.people[section] for section in fit.roles.exposure.compared)
        others = f", {profile.n - treated - control:,} in other arms" * (roles.exposure.sections > 2)
        text += f" ({treated:,} treated, {control:,} control{others})"
    yield (
        "Rows",
        text
        if roles.counts is None
        else f"{text}, counted by {label(roles.counts)} in {counted(sum(profile.sizes))}",
    )
    yield from losses(profile.left_out)
    if fit.settings.population == "overlap":
        yield "Overlap", _overlap(fit)
    if roles.units is not None:
        yield (
            "Units",
            f"{len(roles.units.keys):,} of {label(roles.within)}; {roles.units.n_left_out:,} left out, as "
            "their treatment never changes",
        )
    if roles.indicators:
        lacking = (profile.summaries[column] for column in roles.numbers(roles.indicators))
        gaps = zip(roles.indicators, (round(own.count * own.mean) for own in lacking), strict=True)
        yield (
            "Gaps",
            f"a state of their own: {names([f'{label(one.column)} in {counted(n)}' for one, n in gaps])}",
        )
    if profile.present(0) < profile.n:
        lost = [
            1 - own.count / (people or 1)
            for own, people in zip(profile.by_section[0], profile.people, strict=True)
        ]
        yield "No outcome", _by_arm(fit, lost)
    if fit.question.gaps:
        yield (
            "No mediator",
            names(
                [
                    f"{label(roles.columns[column])} in {counted(profile.n - profile.present(column))}"
                    for column, _ in fit.question.gaps
                ]
            ),
        )
    if (follow_up := fit.follow_up) is not None:
        yield "Events", f"by the horizon, in {_by_arm(fit, follow_up.events)}"
        if any(follow_up.competing):
            yield "Competing", f"by the horizon, in {_by_arm(fit, follow_up.competing)}"
        yield "Censored", f"before the horizon, {_by_arm(fit, follow_up.censored)}"
        if follow_up.is_corrected:
            yield "Censoring", "corrected, within strata of its hazard given the covariates and the mediators"


def choice(fit: Fit) -> str:
    """Name the kind of basis."""
    if isinstance(fit.choice, Polynomial):
        return f"degree {fit.choice.degree}{'' if fit.choice.interactions else ', without interactions'}"
    return (
        "named terms" if isinstance(fit.choice, Terms) else "automatic" if fit.choice == "auto" else "linear"
    )


def _correction(fit: Fit) -> Iterator[Fact]:
    """Say how far the second-order correction moved the effects, if it mattered."""
    if not fit.findings.corrections:
        return
    sums = Study((fit,)).sums
    moves = sums.gradients @ fit.findings.corrections
    sizes = [
        f"{name} by {move / error:+.1f}"
        for name, move, error in zip(sums.names, moves, sums.errors, strict=True)
        if abs(move) > NOTABLE_CORRECTION * error > 0
    ]
    if sizes:
        yield "Correction", f"for the bias that learning leaves, it moved {', '.join(sizes)} standard errors"


def basis(fit: Fit) -> Iterator[Fact]:
    """Give the terms, and how closely they balance."""
    solution = fit.solution
    meanings = fit.words.learned
    learned = [meanings[name] for name in solution.added if name in meanings]
    further = [name for name in solution.added if name not in meanings]
    added = f", the linear ones and {names(further)}" if further else ", all linear"
    if learned:
        added = f"{added if further else ', the linear ones'}, and {len(learned):,} learned"
    yield "Basis", f"{choice(fit)}: {counted(fit.n_terms, 'term')}{added}"
    if learned:
        more = len(learned) - _MOST_LEARNED
        yield "Learned", "; ".join(learned[:_MOST_LEARNED]) + (f"; and {more:,} more" if more > 0 else "")
    if fit.roles.learner is not None:
        yield "Learned", f"by {fit.roles.learner}, out of fold: {names(fit.roles.predicted)}"
    yield from _correction(fit)
    if solution.level_terms:
        yield "Levels", f"those within an arm differ, so {names(solution.level_terms)} are balanced too"
    if solution.dropped:
        yield "Dropped", f"{names(solution.dropped)} (constant, or determined by other columns)"
    if fit.is_soft:
        gap = max(found.max_imbalance for found in fit.diagnostics.values() if found)
        yield (
            "Balance",
            f"soft: the largest gap left is {significant(gap, 2)} SD, and the intervals allow for the gaps",
        )
    else:
        yield "Balance", "exact"


def method(fits: Sequence[Fit]) -> Fact:
    """Give the distance, the variance and the design of some fits."""
    thetas = dict.fromkeys(one.distance for fit in fits for one in fit.weightings.values())
    distances = (
        name.replace("_", " ") if isinstance(name, str) else f"Cressie-Read {name:g}"
        for name in map(distance_name, thetas)
    )
    fit = fits[0]
    is_one = len(fits) == 1
    text = f"{' or '.join(distances)} weights, {fit.solution.variance} variance"
    if not is_one and fit.roles.learner is not None:
        text += f", columns learned by {fit.roles.learner}"
    if not is_one and (soft := sum(fit.is_soft for fit in fits)):
        text += f", soft balance in {soft:,} of {counted(len(fits), 'fit')}"
    if fit.roles.cluster:
        text += (
            f", clustered by {names(fit.roles.cluster)}"
            + f" ({counted(len(fit.solution.cluster_keys), 'cluster')})" * is_one
        )
    if fit.roles.strata is not None:
        text += f", within {len(fit.profile.units):,} strata of {fit.roles.strata}"
    return "Method", text


def assumptions(fit: Fit, words: Descriptions | None = None) -> str:
    """Say what makes the effects causal."""
    words = words or fit.words
    text = (
        "These are causal effects if the covariates hold every confounder of treatment, mediators and outcome"
    )
    free = [name for name in fit.roles.mediators if name not in fit.words.held]
    if fit.question.drawn:
        text += (
            f", but for the other mediators. They are randomised analogues: {words.drawn} is drawn at "
            "random, as among people with like covariates."
        )
    elif fit.question.through:
        text += ", but for the mediators themselves, each of which may confound those after it."
    elif fit.question.held and free:
        before = [
            name
            for name in free
            if fit.roles.stages[name] <= max(fit.roles.stage_of(column) for column, _ in fit.question.held)
        ]
        text += (
            f", but for {names(before, words.label)}, which must come before what is "
            f"held{' last' * fit.roles.ordered}."
            if before
            else "."
        )
    else:
        text += ", and no confounder of mediators and outcome is itself caused by the treatment."
    return " ".join([text, *_assumptions_of_design(fit, words)])


def _assumptions_of_design(fit: Fit, words: Descriptions) -> Iterator[str]:
    roles = fit.roles
    if roles.within is not None:
        yield (
            f"What is fixed about a unit of {words.label(roles.within)} need not be measured, but a row's "
            "treatment and mediators must not carry over to its other rows, nor follow from their outcomes."
        )
    if roles.is_staggered:
        yield (
            "The units change arms in turn, so each arm must stand for units and periods that it never has, "
            "with some negative weights. Their effects must add: without the treatment, trends are parallel."
        )
    if roles.indicators:
        yield "Where a covariate has a gap, no value that was not recorded may confound the effects."
    if roles.keeps_levels:
        yield (
            "A merged arm means a level drawn at random, as in these data among people with like covariates."
        )
    if fit.question.gaps:
        known = ", the covariates and earlier mediators" if roles.paths[1:] else " and the covariates"
        yield f"The mediators must be missing at random, given the treatment{known}."
    if fit.profile.present(0) < fit.profile.n:
        yield "The outcome must be missing at random, given the treatment, the covariates and the mediators."
    if (follow_up := fit.follow_up) is not None and follow_up.is_corrected:
        yield "Censoring must be unrelated to the event, given the treatment, covariates and mediators."
    elif follow_up is not None:
        where = "" if roles.exposure.dose else " within each arm"
        yield f"Censoring must be unrelated to the event and to the other columns{where}."
