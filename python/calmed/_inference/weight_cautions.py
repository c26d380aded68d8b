"""The signs that the weights rest on few rows, or reach past them."""

from __future__ import annotations

from collections.abc import Iterator

from .._core import Diagnostics
from .._engine.failures import shortfall
from .._engine.fit import Fit
from .._errors import counted
from .limits import ADJUSTED, NEGATIVE_MASS, OUTSIDE, SANDWICH, SEPARATION, WeightLimits


def _limits(fit: Fit) -> WeightLimits:
    return ADJUSTED if fit.solution.variance == "adjusted" else SANDWICH


def _found(fit: Fit) -> dict[str, Diagnostics]:
    """Give the weights of the means that tables show."""
    return {name: found for name in fit.question.shown if (found := fit.diagnostics[name])}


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
            "Check the overlap of the arms with plot_weights(), or use fewer terms."
        )


def extrapolation(fit: Fit) -> Iterator[str]:
    """Say when many of the rows that a cell stands for lie outside its range."""
    overlaps = fit.findings.overlaps
    links = fit.question.links
    diagnostics = fit.findings.diagnostics
    found = [
        (overlap.worst, link)
        for overlap, link, is_solved in zip(overlaps, links, diagnostics, strict=True)
        if is_solved and overlap.worst and (overlap.worst.outside or 0) >= OUTSIDE[overlap.by_chance]
    ]
    if found:
        worst, link = max(found, key=lambda one: one[0].outside or 0)
        remedy = (
            "Choose a smaller shift"
            if link.shift
            else "Keep only the rows where the arms overlap, or read them with care"
        )
        yield (
            f"The effects {', '.join(fit.question.effects_of(link))} extrapolate past the values seen. To "
            f"match {fit.words.target(link)}, {fit.words.rows(link.cell)} must reach beyond its rows: "
            f"{shortfall(worst, fit.words)}. {remedy}."
        )


def leaning(fit: Fit) -> Iterator[str]:
    """Say when a cell is so far from its target that the answer rests on the form of the basis."""
    overlaps = fit.findings.overlaps
    links = fit.question.links
    diagnostics = fit.findings.diagnostics
    found = [
        (overlap.separation, link)
        for overlap, link, is_solved in zip(overlaps, links, diagnostics, strict=True)
        if is_solved and overlap.separation and overlap.separation > SEPARATION[link.stage > 0]
    ]
    if found:
        separation, link = max(found, key=lambda one: one[0])
        yield (
            f"The effects {', '.join(fit.question.effects_of(link))} lean on the basis: "
            f"{fit.words.rows(link.cell)} lies {separation:.1f} standard deviations from the other rows "
            "that it stands for. If the outcome bends where it has few rows, they are biased by more than "
            "their intervals allow. Compare other bases, or keep only the rows where the arms overlap."
        )


def heavy_rows(fit: Fit) -> Iterator[str]:
    """Say when one row has much of a mean's weight."""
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


def negative(fit: Fit) -> Iterator[str]:
    """Say when negative weights matter."""
    most = NEGATIVE_MASS if fit.solution.variance == "adjusted" else 0
    if found := [
        f"{one.n_negative:,} for {name}" for name, one in _found(fit).items() if one.negative_mass > most
    ]:
        yield (
            f"Some weights are negative ({', '.join(found)}), so those means extrapolate. "
            "distance='entropy' keeps them positive."
        )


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
