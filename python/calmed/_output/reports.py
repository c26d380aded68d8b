"""What each kind of result says in its report."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence

import pandas as pd

from .._engine.descriptions import Descriptions
from .._engine.fit import Fit
from .._errors import Check, counted, quoted
from .._inference.fieller import fieller_table
from .._inference.legs import joint_test_to_show
from .._inference.study import Study
from .._spec.derived import source_of
from .._spec.estimands import TOTAL
from . import facts
from .digits import beside, interval, p_value, percent, significant
from .facts import Fact
from .report import Report, Table

_MOST_GROUPS = 20
"""More rows than this do not fit a screen."""
_EACH = {"outcome": "outcome", "mediators": "mediator", "treated": "arm", "levels": "level"}
_RANDOMISED = (
    "These are randomised analogues: each mediator in turn is drawn at random, from its distribution in "
    "one arm among people with like covariates, and the others are left to the treatment. They are causal "
    "if the covariates and the other mediators hold every confounder. They need no order, but a mediator "
    "that causes another is not credited with what runs on through that one."
)
_ONE_AT_A_TIME = (
    "Each mediator is taken alone, so their indirect effects do not add up. Each is causal only if no other "
    "mediator both causes it and affects the outcome."
)


def _effects(table: pd.DataFrame, fit: Fit) -> Table:
    header = ["", "", "estimate", "std. error", f"{100 * fit.settings.level:g}% interval", "p-value"]
    rows = [header + ["missing info"] * ("fmi" in table)]
    for name, (estimate, error, low, high, p, *pooled) in zip(
        table.index, table.to_numpy().tolist(), strict=True
    ):
        numbers = [beside(estimate, error), significant(error), interval(low, high, error), p_value(p)]
        rows.append([name, fit.words.meaning(name), *numbers, *map(percent, pooled[1:])])
    return Table(rows, labels=2)


def _inference(study: Study) -> Iterator[Table | str]:
    effects = study.effects.table()
    yield _effects(effects, study.fit)
    share = study.fit.question.estimand.share
    if share is not None and not math.isnan(effects.estimate[share.numerator]):
        _, low, high, bounded, gap_low, gap_high = fieller_table(study).to_numpy(float)[1]
        found = f"is {interval(low, high, high - low)}" if bounded else "is unbounded: any value is possible"
        gap = "" if math.isnan(gap_low) else f" outside {interval(gap_low, gap_high, gap_high - gap_low)}"
        yield f"Fieller's interval for the proportion mediated {found}{gap}."
    if (joint := joint_test_to_show(study)) is not None:
        each = "; ".join(f"{name}, p-value {p_value(value)}" for name, value in joint.p_value.items())
        yield f"The joint test of both legs of each path, which has more power in a small study: {each}."


def _title(fit: Fit) -> str:
    return fit.question.estimand.title


def of_fit(study: Study, warnings: Sequence[Check]) -> Report:
    """Report one fit."""
    fit = study.fit
    means = study.means[fit.question.shown].table()
    rows = [["mean", "", "estimate", "std. error", "effective rows", "largest weight"]]
    for name, estimate, error in zip(means.index, means.estimate, means.std_error, strict=True):
        found = fit.diagnostics[name]
        weights = (
            [f"{found.ess:,.0f} of {found.people:,.0f}", percent(found.max_weight)]
            if found
            else ["no weights", "NaN"]
        )
        rows.append([name, fit.words.meaning(name), beside(estimate, error), significant(error), *weights])
    known = [*facts.question(fit), *facts.rows(fit), *facts.basis(fit), facts.method([fit])]
    if fit.source.is_streamed and not fit.roles.by:
        known.append(("Streamed", f"in {fit.solution.passes:,} passes over the rows"))
    return Report(
        _title(fit), known, [*_inference(study), Table(rows, labels=2), facts.assumptions(fit)], warnings
    )


def of_pool(study: Study, warnings: Sequence[Check]) -> Report:
    """Report pooled fits."""
    fit = study.fit
    known = [*facts.question(fit), *facts.rows(fit), ("Basis", facts.choice(fit)), facts.method(study.fits)]
    title = f"{_title(fit)}, pooled over {len(study.fits):,} imputations"
    return Report(title, known, [*_inference(study), facts.assumptions(fit)], warnings)


def of_bootstrap(fit: Fit, own: Sequence[Fact], effects: pd.DataFrame, warnings: Sequence[Check]) -> Report:
    """Report a bootstrap."""
    drawn = [("Clusters", f"{facts.names(fit.roles.cluster)}, drawn whole")] if fit.roles.cluster else []
    drawn += [] if fit.roles.strata is None else [("Strata", f"{fit.roles.strata}, each drawn by itself")]
    known = [*facts.question(fit), *facts.rows(fit), *facts.basis(fit), *drawn, *own]
    return Report(f"Bootstrap of {fit.question.estimand.subject}", known, [_effects(effects, fit)], warnings)


def of_sensitivity(
    fit: Fit, estimates: pd.Series[float], values: pd.Series[float], ci_values: pd.Series[float]
) -> Report:
    """Report robustness values, and read out the first."""
    level = f"{100 * fit.settings.level:g}%"
    name = str(values.first_valid_index())
    rows = [["", "", "estimate", "robustness value", f"for the {level} interval"]]
    rows += [
        [
            one,
            fit.words.meaning(one),
            significant(estimates[one]),
            percent(values[one]),
            percent(ci_values[one]),
        ]
        for one in values.index
    ]
    limit = f"At {percent(ci_values[name])} of each, its {level} interval would reach zero."
    reading = (
        f"To bring the {fit.question.estimand.at_risk} effect ({name}) to zero, "
        f"a hidden confounder would have to explain {percent(values[name])} of the residual variance of "
        f"{quoted(fit.roles.outcome)}, and as much of the mean square of the weights, which measures its "
        "link with the mediators. "
        f"{limit if ci_values[name] else f'Its {level} interval already holds zero.'} benchmark() gives "
        "those shares for a covariate that you know."
    )
    assumption = (
        "This assumes that the confounder precedes the treatment and is independent of it given the "
        "covariates, as in a randomised trial. It then leaves the total effect alone. No model is assumed, "
        "and the bounds are the worst case."
    )
    title = "Sensitivity to a hidden mediator-outcome confounder"
    return Report(title, list(facts.question(fit)), [Table(rows, labels=2), reading, assumption])


def of_moderation(
    study: Study,
    moderator: Hashable,
    slopes: pd.DataFrame,
    at: Mapping[float, pd.DataFrame],
    warnings: Sequence[Check],
) -> Report:
    """Report the slopes, and the first decomposition at a few values."""
    fit = study.fit
    direct, indirect = fit.question.estimand.decompositions[0]
    shown = [TOTAL, indirect, direct]
    column = fit.roles.columns.index(moderator)
    rows = [[str(moderator), *(f"{name} [{100 * fit.settings.level:g}% interval]" for name in shown)]]
    for value, table in at.items():
        label = fit.words.value(column, value)
        rows.append([label if isinstance(label, str) else significant(value), *_cells(table.loc[shown])])
    body: list[Table | str] = [
        f"Each effect's change for one unit of {quoted(moderator)}, along the best straight line:",
        _effects(slopes, fit),
        "The effects near its mean and a standard deviation to either side, from a smooth curve:",
        Table(rows),
        f"They compare people who differ in {quoted(moderator)}, and do not say what changing it would do. "
        + facts.assumptions(fit),
    ]
    title = f"Moderation by {moderator}{_pooled(study)}"
    return Report(title, [*facts.question(fit), *facts.rows(fit), facts.method(study.fits)], body, warnings)


def _pooled(study: Study) -> str:
    return f", pooled over {len(study.fits):,} imputations" if len(study.fits) > 1 else ""


def _cells(effects: pd.DataFrame) -> list[str]:
    rows = effects.to_numpy().tolist()
    return [
        f"{beside(estimate, error)} {interval(low, high, error)}" for estimate, error, low, high, *_ in rows
    ]


def _remainder(study: Study) -> str:
    joint, shares, left = _cells(study.sums.table())
    return (
        f"The shares add up to {shares}, and the mediators' joint indirect effect is {joint}. That leaves "
        f"{left}, which comes of the mediators' working together, or of the treatment's changing how they "
        "go together."
    )


def _tests(fit: Fit, test: pd.DataFrame) -> Table:
    rows = [
        [
            name,
            fit.words.meaning(name),
            significant(test.statistic[name]),
            str(test.df[name]),
            p_value(test.p_value[name]),
        ]
        for name in test.index
    ]
    return Table([["", "Is it the same in every group?", "statistic", "df", "p-value"], *rows], labels=2)


def varying(words: Descriptions, over: Sequence[str]) -> dict[str, str]:
    """Give the facts that differ from group to group."""
    if words.drawn:
        return {"Drawn": "each in turn"}
    each = {
        "outcome": ("Outcome", "each in turn"),
        "mediators": ("Mediators", "each in turn"),
        "levels": ("Outcome", f"each level of {words.label(source_of(words.roles.outcome))}"),
        "treated": ("Treatment", facts.treatment(words, "each arm in turn")),
    }
    return dict(map(each.__getitem__, over))


def of_groups(
    studies: Mapping[Hashable, Study],
    over: Sequence[str],
    left_out: Counter[str],
    test: pd.DataFrame | pd.Series[float] | str,
    warnings: Sequence[Check],
    remainder: Study | None,
) -> Report:
    """Report the first decomposition in each group, with a test that it differs or else adjusted p-values."""
    first = next(iter(studies.values()))
    fit = first.fit
    noun = _EACH[over[0]] if len(over) == 1 else "cell" if over else "group"
    direct, indirect = fit.question.estimand.decompositions[0]
    shown = [TOTAL, indirect, direct]
    header = [
        ", ".join(map(_EACH.__getitem__, over)) if over else facts.names(fit.roles.by),
        "rows",
        *(f"{name} [{100 * fit.settings.level:g}% interval]" for name in shown),
    ]
    rows = [header + [f"{indirect}: Holm's p"] * isinstance(test, pd.Series)]
    for number, (key, study) in enumerate(itertools.islice(studies.items(), _MOST_GROUPS)):
        cells = _cells(study.effects.table().loc[shown])
        rows.append(
            [
                ", ".join(map(str, key)) if over[1:] and isinstance(key, tuple) else str(key),
                f"{study.fit.profile.n:,}",
                *cells,
                *([p_value(test.iloc[number])] if isinstance(test, pd.Series) else []),
            ]
        )
    body: list[Table | str] = [Table(rows)]
    if len(studies) > _MOST_GROUPS:
        body.append(f"See effects for the other {counted(len(studies) - _MOST_GROUPS, noun)}.")
    if not isinstance(test, pd.Series):
        body.append(test if isinstance(test, str) else _tests(fit, test))
    if remainder is not None:
        body += [_remainder(remainder), _RANDOMISED]
    elif "mediators" in over:
        body.append(_ONE_AT_A_TIME)
    fits = [one for study in studies.values() for one in study.fits]
    known = [
        *(dict(facts.question(fit)) | varying(fit.words, over)).items(),
        *facts.losses(left_out),
        ("Basis", facts.choice(fit)),
        facts.method(fits),
    ]
    return Report(
        f"{_title(fit)} {'of' if over else 'in'} {counted(len(studies), noun)}{_pooled(first)}",
        known,
        body,
        warnings,
    )
