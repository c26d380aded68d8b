"""What a report says of one result, or of groups."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._engine.descriptions import Descriptions
from ..._errors import Check, DataError, quoted
from ..._inference import derived, tables
from ..._inference.bounds import Bounds
from ..._inference.legs import joint_table, legs_table, legs_to_draw
from ..._inference.study import Study
from ..._spec.captions import Captions
from .. import facts, path_plot
from ..digits import percent
from ..report import heading
from .blocks import Block, Figure, Grid, Heading
from .methods import LEFT_TO_THE_AUTHOR, REFERENCE, methods
from .sample import sample_table

_DECIMALS = 3
_MOST_TERMS = 15
"""In the table of balance. More would not fit half a page."""
_MOST_GROUPS_IN_FULL = 12
"""Each takes about three pages."""


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}".replace("nan", "NaN")


def _numbers(estimate: float, error: float, low: float, high: float, p_value: float) -> list[str]:
    """Give three decimals, or where the effect is small, enough for two digits of its error."""
    is_small = 0 < error < 0.001 or (0 < error < 0.01 and abs(estimate) < 0.01)
    decimals = 1 - math.floor(math.log10(error)) if is_small else _DECIMALS
    estimated, spread, *limits = (f"{x:z.{decimals}f}" for x in (estimate, error, low, high))
    return (
        ["no estimate", "", "", ""]
        if math.isnan(estimate)
        else [estimated, spread, " to ".join(limits), _p_value(p_value)]
    )


def _estimates(table: pd.DataFrame, name: Callable[[Any], str], level: float, what: str) -> Grid:
    header = [what, "Estimate", "SE", f"{100 * level:g}% interval", "p"]
    rows = zip(table.index, table.to_numpy(float).tolist(), strict=True)
    return Grid([header, *([name(key), *_numbers(*row[:5])] for key, row in rows)])


def _sample(study: Study, words: Descriptions) -> Iterator[Block]:
    fit = study.fit
    notes = ", before any weighting" + ", in the first imputed data set" * bool(study.fits[1:])
    yield f"Means with standard deviations, or numbers of people with shares{notes}."
    yield sample_table(fit, words)
    found = [
        (name, _relabelled(text, fit.roles.needed, words.label)) for name, text in facts.rows(fit, words)
    ]
    found += [] if fit.profile.left_out else [("Left out", "none")]
    yield " ".join(f"{name}: {text}." for name, text in found)


def _effects(study: Study, words: Descriptions) -> Iterator[Block]:
    level = study.fit.settings.level
    yield f"Each effect is a difference in the mean of {words.label(study.fit.roles.outcome)}."
    yield _estimates(derived.effects(study), words.meaning, level, "Effect")
    means = _estimates(derived.means(study), words.meaning, level, "Mean")
    yield Grid([row[:-1] for row in means.rows])


def _legs(study: Study, words: Descriptions) -> Iterator[Block]:
    legs = legs_table(study)
    mediators = study.fit.roles.mediators

    def name(key: tuple[object, str]) -> str:
        return f"{path_plot.caption(key[0], mediators, words.label)}: {key[1]}"

    yield (
        "Leg a is the treatment's effect on a mediator. Leg b is that mediator's slope in the outcome, given "
        "the treatment, the covariates and any other mediators."
    )
    yield _estimates(legs, name, study.fit.settings.level, "Leg")
    tests = (f"{words.label(key)}, {_p_value(p)}" for key, p in joint_table(study, legs).p_value.items())
    yield f"The p-value of the joint test that neither leg is zero: {'; '.join(tests)}."


def _balance(study: Study, words: Descriptions) -> Iterator[Block]:
    table = tables.mean_balance(study.fits, words.label)
    gaps = table[["smd_before", "smd_after"]].abs().groupby("term", sort=False).max()
    is_inside = table.in_basis.groupby("term", sort=False).all()
    shown = gaps[is_inside].nlargest(_MOST_TERMS, "smd_before")
    rows = [
        [words.learned.get(str(term), str(term)), *(f"{gap:.3f}" for gap in row)]
        for term, row in shown.iterrows()
    ]
    count = int(is_inside.sum())
    some = (
        f" These are the {len(shown)} of {count:,} that began furthest apart." if len(shown) < count else ""
    )
    yield f"Each balanced term's largest gap between an arm and its target, in standard deviations.{some}"
    yield Grid([["Term", "Before weighting", "After"], *rows])
    if not is_inside.all():
        largest = gaps.smd_after[~is_inside].max()
        yield f"Among terms of the next order, which were not balanced, the largest gap is {largest:.3f}."
    fewest = min(one.ess for fit in study.fits for one in fit.diagnostics.values() if one)
    yield f"The smallest effective sample size of any set of weights is {fewest:,.0f}."


def _sensitivity(study: Study, words: Descriptions) -> Iterator[Block]:
    bounds, _ = Bounds.measured(study)
    values = zip(bounds.robustness(False).items(), bounds.robustness(True), strict=True)
    yield (
        "A hidden confounder of the mediators and the outcome would have to explain these shares of both the "
        "outcome's residual variance and the weights' mean square, to bring an effect or its confidence "
        "limit to zero. It is taken to come before the treatment, and to be independent of it given the "
        "covariates."
    )
    rows = ([words.meaning(str(name)), percent(value), percent(limit)] for (name, value), limit in values)
    yield Grid([["Effect", "For the estimate", "For the interval"], *rows])


def _diagram(study: Study, words: Descriptions) -> Iterator[Block]:
    ax = path_plot.draw(derived.effects(study), words, study.fit.settings.level, None, legs_to_draw(study))
    yield Figure.of(ax, "The assumed paths, with their effects. The covariates are not drawn.")


def _results(study: Study, words: Descriptions, depth: int) -> Iterator[Block]:
    """A section with no meaning for this question, or too few rows, says so. Other faults are raised."""
    question = study.fit.question
    sections = {"Sample": _sample, "Effects": _effects, "Diagram": _diagram}
    sections |= {"Legs": _legs} if question.kind == "natural" else {}
    sections |= {"Balance": _balance, "Sensitivity": _sensitivity}
    for title, section in sections.items():
        yield Heading(title, depth)
        try:
            yield from list(section(study, words))
        except DataError as error:
            if error.code not in ("not_applicable", "too_few_rows"):
                raise
            yield f"Not reported. {error}"


def _relabelled(text: str, columns: Sequence[object], label: Captions) -> str:
    for name in columns:
        text = text.replace(quoted(name), quoted(label(name)))
    return text


def _ending(checks: Sequence[Check], label: Captions) -> Iterator[Block]:
    yield Heading("Warnings")
    yield from [f"{heading(one)}: {_relabelled(one.message, one.columns, label)}" for one in checks] or [
        "None."
    ]
    yield from (Heading("Left to the author"), LEFT_TO_THE_AUTHOR, Heading("Reference"), REFERENCE)


def _opening(title: str, study: Study, words: Descriptions, varying: Mapping[str, str]) -> Iterator[Block]:
    asked = dict(facts.question(study.fit, words)) | dict(varying)
    yield Heading(title, 0)
    yield Grid([["Question", ""], *asked.items()], labels=2)
    yield Heading("Methods")
    yield from methods(study, words, asked)


def of_study(study: Study, words: Descriptions, checks: Sequence[Check]) -> Iterator[Block]:
    """Report a fit, a pool or a bootstrap."""
    yield from _opening(words.question.estimand.title, study, words, {})
    yield from _results(study, words, 1)
    yield from _ending(checks, words.label)


def of_groups(
    studies: Mapping[str, Study],
    words: Descriptions,
    varying: Mapping[str, str],
    tests: pd.DataFrame | pd.Series[float] | str,
    checks: Sequence[Check],
) -> Iterator[Block]:
    """Report the first decomposition in every group, and then the first groups in full."""
    first = next(iter(studies.values()))
    level = first.fit.settings.level
    estimand = words.question.estimand
    yield from _opening(estimand.title, first, words, varying)
    yield Heading("Comparison")
    effects = {name: derived.effects(study) for name, study in studies.items()}
    for effect in ("total", *reversed(estimand.decompositions[0])):
        table = pd.DataFrame({name: own.loc[effect] for name, own in effects.items()}).T
        grid = _estimates(table, str, level, words.short_meaning(effect))
        if isinstance(tests, pd.Series) and effect == estimand.decompositions[0].indirect:
            adjusted = ["Holm's p", *map(_p_value, tests)]
            grid = Grid([[*row, cell] for row, cell in zip(grid.rows, adjusted, strict=True)])
        yield grid
    if isinstance(tests, pd.DataFrame):
        rows = ([words.meaning(str(name)), _p_value(p)] for name, p in tests.p_value.items())
        yield Grid([["Is it the same in every group?", "p"], *rows])
    elif isinstance(tests, str):
        yield tests
    if len(studies) > _MOST_GROUPS_IN_FULL:
        yield f"The first {_MOST_GROUPS_IN_FULL} follow in full. Each other group has its own report()."
    for name, study in itertools.islice(studies.items(), _MOST_GROUPS_IN_FULL):
        yield Heading(name)
        yield from _results(study, replace(study.fit.words, label=words.label), 2)
    yield from _ending(checks, words.label)
