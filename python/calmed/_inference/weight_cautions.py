"""The signs that the weights rest on few rows, or reach past them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._core import Culprit, Diagnostics, Link, Overlap
from .._engine.failures import OVERLAP, can_trim, little_overlap, shortfall, shortfall_among_like_rows
from .._engine.fit import Fit
from .._errors import counted, quoted
from .limits import (
    ADJUSTED,
    NEGATIVE_MASS,
    OUTSIDE,
    SANDWICH,
    SEPARATION,
    STEPS_OF_A_SCALE,
    WeightLimits,
)
from .signs import sign
from .study import Study


def _limits(fit: Fit) -> WeightLimits:
    return ADJUSTED if fit.solution.variance == "adjusted" else SANDWICH


def _found(fit: Fit) -> dict[str, Diagnostics]:
    """Give the weights of the means that tables show."""
    return {name: found for name in fit.question.shown if (found := fit.diagnostics[name])}


def _or_overlap(fit: Fit, links: Iterable[Link]) -> str:
    return f", or try {OVERLAP}" if can_trim(links, fit.words) else ""


@sign("little_overlap", "grave")
def few_overlap(fit: Fit) -> Iterator[str]:
    """Say when population='overlap' kept too few rows to rely on."""
    return (f"Do not rely on these effects. {text}" for text in little_overlap(fit.words))


@sign("few_effective_rows")
def few_rows(fit: Fit) -> Iterator[str]:
    """Say when the effective sample size is low."""
    thin = [
        f"{name} ({found.ess:,.1f} of {counted(round(found.people))})"
        for name, found in _found(fit).items()
        if found.ess < max(_limits(fit).effective_rows, _limits(fit).share_of_rows * found.people)
    ]
    if thin:
        yield (
            f"The effective sample size is low for {', '.join(thin)}. The intervals may be too narrow. "
            f"{next(_heavy_rows(fit), 'See plot_weights().')} "
            f"Use fewer terms{_or_overlap(fit, fit.question.links)}."
        )


def _solved(fit: Fit) -> list[tuple[Link, Overlap]]:
    """Give the links whose overlap tells something. A staggered study has none by design, and says so."""
    if fit.roles.is_staggered:
        return []
    each = zip(fit.question.links, fit.findings.overlaps, fit.findings.diagnostics, strict=True)
    return [(link, overlap) for link, overlap, diagnostics in each if diagnostics]


def _effects(fit: Fit, links: Iterable[Link]) -> str:
    """List the effects that need any of some links."""
    needing = {effect for link in links for effect in fit.question.effects_of(link)}
    return ", ".join(effect for effect in fit.question.effects if effect in needing)


def _is_scale(fit: Fit) -> bool:
    """Say whether a dose runs between whole numbers that are near each other."""
    doses = fit.profile.summaries[fit.roles.columns.index(fit.roles.exposure.column)]
    return doses.low.is_integer() and doses.high.is_integer() and doses.high - doses.low <= STEPS_OF_A_SCALE


def _remedy_for_range(fit: Fit, link: Link, is_among_like_rows: bool) -> str:
    if link.held:
        return "Hold the mediator at a value that every kind of person can have"
    if link.shift and not is_among_like_rows and _is_scale(fit):
        return (
            "No shift keeps the end of a short scale within it. To compare its steps as arms, use "
            "mediate_each(over='treated')"
        )
    if link.shift:
        return "Choose a smaller shift"
    if (link.cell.has_outcome or link.cell.complete) and (
        link.parent is None or link.parent.cell.sections == link.cell.sections
    ):
        return "No weights can stand for people who are unlike all that stayed, so read them with care"
    return f"Try {OVERLAP}" if can_trim([link], fit.words) else "Read them with care"


def _outside(fit: Fit) -> list[tuple[Link, Overlap, Culprit]]:
    return [
        (link, overlap, overlap.worst)
        for link, overlap in _solved(fit)
        if overlap.worst and (overlap.worst.outside or 0) >= OUTSIDE[overlap.by_chance]
    ]


@sign("extrapolation")
def extrapolation(fit: Fit) -> Iterator[str]:
    """Say when many of the rows that a cell stands for lie outside its range."""
    if found := _outside(fit):
        link, overlap, worst = max(found, key=lambda one: one[2].outside or 0)
        leans = "They lean on the basis, so compare others. " if _are_far_and_outside(fit) else ""
        lack = (shortfall_among_like_rows if overlap.among_like_rows else shortfall)(worst, fit.words)
        yield (
            f"The effects {_effects(fit, (one[0] for one in found))} extrapolate past the values seen. To "
            f"match {fit.words.target(link)}, {fit.words.rows(link.cell)} must reach beyond its rows: "
            f"{lack}. {leans}{_remedy_for_range(fit, link, overlap.among_like_rows)}."
        )


@sign("dose_heap")
def heap(fit: Fit) -> Iterator[str]:
    """Say when a shift moves a heap of rows to a dose that few have."""
    if (dose := fit.roles.exposure.dose) and (
        found := next((one.heap for _, one in _solved(fit) if one.heap), None)
    ):
        yield (
            f"The dose {quoted(dose.column)} is {found.dose:g} in {found.share:.0%} of "
            f"{counted(fit.profile.n)}, and the shift moves them to {found.dose + dose.shift:g}, near which "
            f"are only {found.share_at_new_dose:.1%}. If the outcome jumps or bends sharply between "
            "the two, the effects are biased by more than their intervals allow. Compare those rows with "
            "the rest as two arms, and shift the dose among the rest alone."
        )


def _far(fit: Fit) -> dict[Link, float]:
    return {
        link: overlap.separation
        for link, overlap in _solved(fit)
        if overlap.separation and overlap.separation > SEPARATION[link.stage > 0]
    }


def _are_far_and_outside(fit: Fit) -> bool:
    """Say whether the same effects lean and extrapolate, so that one warning serves."""
    return _effects(fit, _far(fit)) == _effects(fit, (link for link, _, _ in _outside(fit)))


@sign("distant_arms")
def leaning(fit: Fit) -> Iterator[str]:
    """Say when a cell is so far from its target that the answer rests on the form of the basis."""
    if (found := _far(fit)) and not _are_far_and_outside(fit):
        link = max(found, key=found.__getitem__)
        yield (
            f"The effects {_effects(fit, found)} lean on the basis: "
            f"{fit.words.rows(link.cell)} lies {found[link]:.1f} standard deviations from the other rows "
            "that it stands for. If the outcome bends where it has few rows, they are biased by more than "
            f"their intervals allow. Compare other bases{_or_overlap(fit, found)}."
        )


@sign("heavy_rows")
def heavy_rows(fit: Fit) -> Iterator[str]:
    """Say when one row has much of a mean's weight, unless the warning of few rows has."""
    if few_rows.of(Study((fit,))) is None:
        yield from _heavy_rows(fit)


def _heavy_rows(fit: Fit) -> Iterator[str]:
    heavy = [
        f"{100 * found.max_weight:.2g}% of {name}"
        for name, found in _found(fit).items()
        if found.max_weight > max(_limits(fit).weight, 2 / found.people)
        or (
            found.max_weight**2 * found.ess > _limits(fit).share_of_squares
            and found.people >= SANDWICH.effective_rows
        )
    ]
    if heavy:
        yield f"A few rows carry much of the weight: one row is {', '.join(heavy)}. Find them with weights()."


@sign("negative_weights")
def negative(fit: Fit) -> Iterator[str]:
    """Say when negative weights matter."""
    most = NEGATIVE_MASS if fit.solution.variance == "adjusted" else 0
    if fit.roles.is_staggered:
        return
    if found := [
        f"{one.n_negative:,} for {name}" for name, one in _found(fit).items() if one.negative_mass > most
    ]:
        yield (
            f"Some weights are negative ({', '.join(found)}), so those means extrapolate. "
            "distance='entropy' keeps them positive."
        )


@sign("full_leverage")
def lone_rows(fit: Fit) -> Iterator[str]:
    """Say when hc3 cannot see the noise of some rows."""
    if fit.solution.variance == "hc3" and (
        alone := max(found.n_full_leverage for found in _found(fit).values())
    ):
        yield (
            f"The leverage is 1 in {counted(alone)}: each is alone in its arm with some level or term. Its "
            "noise cannot be measured, so the standard errors leave it out. Merge rare levels, use fewer "
            "terms, or pass balance='soft'."
        )
