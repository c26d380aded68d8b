"""Words the core's account of weights that do not exist."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from .._core import Culprit, Failure, Link
from .._data.input.categories import spelt_alike
from .._errors import CalmedError, ConvergenceError, InfeasibleError, counted, listed, quoted
from .._spec.trimming import LITTLE_OVERLAP
from .descriptions import Descriptions

_ROUNDING = 1e-12
OVERLAP = "population='overlap', for the people who could be in either arm"


def error_for(failures: Sequence[Failure], words: Descriptions, is_exact: bool) -> CalmedError:
    """Make the error for a fit that has no answer."""
    roots = [failure for failure in failures if words.question.links[failure.link].parent is None]
    failures = roots or failures
    text = " ".join(
        [
            *little_overlap(words),
            *dict.fromkeys(cause(failure, words) for failure in failures),
            *_misspellings(failures, words),
            remedy(failures, words, is_exact),
        ]
    )
    columns = [words.roles.columns[column] for column in _columns_at_fault(failures)]
    if any(failure.proven for failure in failures):
        return InfeasibleError(f"No weights exist. {text}", columns=columns)
    return ConvergenceError(f"No weights were found. {text}", columns=columns)


def _columns_at_fault(failures: Sequence[Failure]) -> list[int]:
    factors = (factor for failure in failures for culprit in failure.culprits for factor in culprit.term)
    return sorted({factor.column for factor in factors if factor.column is not None})


def _distance(culprit: Culprit) -> str:
    return f"{abs(culprit.gap) if math.isfinite(culprit.gap) else 0:.2g} SD"


def cause(failure: Failure, words: Descriptions) -> str:
    """Say which rows cannot match which terms, and by how much."""
    link = words.question.links[failure.link]
    if link.cell.equal and not failure.culprits:
        return f"No row of the {words.roles.exposure.rows(link.cell.sections[0])} has {words.holding}."
    if link.cell.complete and not failure.culprits:
        return f"No row of the {words.roles.exposure.rows(link.cell.sections[0])} has every mediator."
    opening = f"T{words.rows(link.cell)[1:]} cannot match {words.target(link)}"
    if failure.alone and failure.culprits:
        return f"{opening}: {'; '.join(shortfall(culprit, words) for culprit in failure.culprits)}."
    gaps = ", ".join(
        f"{quoted(words.terms.name(one.term))} ({_distance(one)} apart)" for one in failure.culprits
    )
    return f"{opening} on all the terms at once. The most at fault: {gaps}." if gaps else f"{opening}."


def shortfall(culprit: Culprit, words: Descriptions) -> str:
    """Say what some rows lack of one term."""
    (factor, *others) = culprit.term
    target = culprit.target
    low = culprit.low
    high = culprit.high
    if others or factor.column is None or factor.kind not in ("Level", "Value"):
        name = quoted(words.terms.name(culprit.term))
        return f"the target's mean of {name} lies outside its range, {_distance(culprit)} away"
    number = factor.column
    _, column, level = words.terms.variable(factor)
    if factor.kind == "Level":
        rows = counted(words.profile.level_counts[number][level])
        if culprit.outside is not None:
            return (
                f"it has no row in the levels of {quoted(column)} that hold {100 * culprit.outside:.3g}% of "
                f"the rows that it must stand for, such as level {quoted(level)} ({rows} in all)"
            )
        return (
            f"{'none' if high < 0.5 else 'all'} of its rows have level {quoted(level)} of {quoted(column)} "
            f"({rows} in all), but {100 * round(target, 12):.3g}% of the target does"
        )
    size = max(abs(low), abs(high), abs(target))
    gap = max(low - target, target - high, high - low, _ROUNDING)
    digits = 3 + max(0, int(math.log10(max(size, gap) / (max(low - target, target - high, 0) or gap))))

    def shown(value: float) -> str:
        if words.profile.kinds[number] == "date":
            return str(words.value(number, value))
        return f"{0.0 if abs(value) < _ROUNDING * abs(target - low) else value:.{digits}g}"

    span = f"is always {shown(low)}" if low == high else f"runs from {shown(low)} to {shown(high)}"
    if culprit.outside is None or column in words.held:
        return f"its {quoted(column)} {span}, but must average {shown(target)}"
    return (
        f"its {quoted(column)} {span}, and {culprit.outside:.0%} of the rows that it must stand for lie "
        "outside that"
    )


def shortfall_among_like_rows(culprit: Culprit, words: Descriptions) -> str:
    """Say how little a column varies, given the others."""
    return (
        f"among rows that are otherwise alike, its {quoted(words.terms.name(culprit.term))} spans only "
        f"{culprit.high - culprit.low:.3g}, and {culprit.outside:.0%} of the target lies outside that"
    )


def can_trim(links: Iterable[Link], words: Descriptions) -> bool:
    """Say whether population='overlap' could help some links. It reads the covariates alone."""
    roles = words.roles
    is_untried = not roles.exposure.dose and words.population != "overlap"
    return is_untried and bool(roles.covariates) and any(link.stage == 0 for link in links)


def little_overlap(words: Descriptions) -> Iterator[str]:
    """Say when the cut kept so few that they may be only the rows whose chance was misjudged."""
    if (trimming := words.profile.trimming) is not None and trimming.share_kept < LITTLE_OVERLAP:
        yield (
            f"The arms barely overlap. Only {trimming.share_kept:.1%} of the rows seem to have a chance of "
            "either arm, and these may be just the ones whose chance was misjudged. Look for a covariate "
            "that all but determines the treatment."
        )


def _misspellings(failures: Sequence[Failure], words: Descriptions) -> Iterator[str]:
    """Say when the levels at fault may be one level, spelt two ways."""
    for column in _columns_at_fault(failures):
        if alike := spelt_alike(words.profile.levels[column]):
            yield (
                f"Levels {listed(alike)} of {quoted(words.roles.columns[column])} differ only in case, "
                "spaces or punctuation: merge them if they are one."
            )


def remedy(failures: Sequence[Failure], words: Descriptions, is_exact: bool) -> str:
    """Say what to try."""
    roles = words.roles
    links = [words.question.links[failure.link] for failure in failures]
    terms = [culprit.term for failure in failures for culprit in failure.culprits]
    factors = [factor for term in terms for factor in term]
    if any(link.held for link in links):
        signed = ", or distance='quadratic', whose weights may be negative" * (is_exact and bool(terms))
        return f"Try a value of the mediator that is common in both arms{signed}."
    options = list(roles.exposure.remedies)
    if can_trim(links, words):
        options.append(OVERLAP)
    if is_exact:
        options.append("balance='soft'")
    if any(len(term) > 1 for term in terms):
        options.append("a smaller basis, such as basis='linear'")
    if any(factor.kind == "Level" for factor in factors):
        options.append("merging that level with another")
        if roles.within is None:
            options.append("within= if the levels are people or units that are seen several times")
    if any(roles.stage_of(factor.column) for factor in factors if factor.column is not None):
        options.append("a coarser mediator, whose values occur in both arms")
    if not all(failure.alone for failure in failures):
        options.append("fewer covariates")
    if not roles.exposure.dose and len(links) == 1 and links[0].parent is None:
        options.append(f"population={'treated' if links[0].cell.sections[0] else 'untreated'!r}")
    if not options:
        options.append("leaving out the rows that the other arm lacks")
    return f"Try {', or '.join(options)}."
