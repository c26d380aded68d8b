"""What each kind of result says in its report."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from .._effects import in_words
from .._errors import counted, listed, quoted
from .._estimates import Estimates
from .._fieller import fieller_table
from .._fit import Fit
from .._terms import Polynomial, Terms
from .digits import beside, interval, p_value, percent, significant
from .report import Report, Table

if TYPE_CHECKING:
    from .._analysis import Analysis

Fact: TypeAlias = tuple[str, str]

_MOST_NAMES = 30
_MOST_GROUPS = 20
_POPULATIONS = {"all": "everyone", "treated": "the treated", "untreated": "the untreated"}
_ASSUMPTION = (
    "These are causal effects if the covariates hold every confounder of treatment, mediators and outcome, "
    "and no confounder of mediators and outcome is itself caused by the treatment."
)


def _names(names: Sequence[object]) -> str:
    return listed(names, _MOST_NAMES, quote=False) if names else "none"


def _question(fit: Fit) -> Iterator[Fact]:
    roles, survey = fit.roles, fit.source.survey
    treated, control = (listed([survey.arm_level(arm, roles)]) for arm in (1, 0))
    blocks = [
        name if [name] == list(map(str, block)) else f"{name} ({_names(block)})"
        for name, block in roles.blocks
    ]
    yield "Outcome", str(roles.outcome)
    yield "Treatment", f"{roles.treatment}: {treated} is treated, {control} is control"
    yield "Mediators", ", then ".join(blocks) if roles.ordered else _names(blocks)
    yield "Covariates", _names(roles.covariates)
    yield (
        "Population",
        _POPULATIONS[fit.settings.population]
        + ("" if roles.weights is None else f", weighted by {roles.weights}"),
    )


def _losses(left_out: Counter[str]) -> Iterator[Fact]:
    if left_out:
        yield "Left out", ", ".join(f"{counted(rows)} {reason}" for reason, rows in left_out.items())


def _rows(fit: Fit) -> Iterator[Fact]:
    survey = fit.source.survey
    if fit.roles.by:
        yield "Group", f"{_names(fit.roles.by)} = {listed([fit.group])}"
    yield "Rows", f"{survey.n:,} ({survey.counts[1]:,} treated, {survey.counts[0]:,} control)"
    yield from _losses(survey.left_out)


def _choice(fit: Fit) -> str:
    if isinstance(fit.choice, Polynomial):
        return f"degree {fit.choice.degree}{'' if fit.choice.interactions else ', without interactions'}"
    return (
        "named terms"
        if isinstance(fit.choice, Terms)
        else {"auto": "automatic", "linear": "linear"}[fit.choice]
    )


def _basis(fit: Fit) -> Iterator[Fact]:
    size = counted(fit.n_terms, "term")
    added = f", the linear ones and {_names(fit.added)}" if fit.added else ", all linear"
    yield "Basis", f"{_choice(fit)}: {size}{added}"
    if fit.dropped:
        yield "Dropped", f"{_names(fit.dropped)} (constant, or determined by other columns)"


def _method(fit: Fit, with_clusters: bool = True) -> Fact:
    settings, cluster = fit.settings, fit.roles.cluster
    distance = (
        settings.distance.replace("_", " ")
        if isinstance(settings.distance, str)
        else f"Cressie–Read {settings.theta:g}"
    )
    count = f" ({counted(len(fit.cluster_keys), 'cluster')})" if with_clusters else ""
    return "Method", f"{distance} weights, {settings.variance} variance" + (
        "" if cluster is None else f", clustered by {cluster}{count}"
    )


def _effects(table: pd.DataFrame, level: float) -> Table:
    header = ["", "", "estimate", "std. error", f"{100 * level:g}% interval", "p-value"]
    rows = [header + ["missing info"] * ("fmi" in table)]
    for name, (estimate, error, low, high, p, *pooled) in zip(
        table.index, table.to_numpy().tolist(), strict=True
    ):
        numbers = [beside(estimate, error), significant(error), interval(low, high, error), p_value(p)]
        rows.append([name, in_words(name), *numbers, *map(percent, pooled[1:])])
    return Table(rows, labels=2)


def _inference(fit: Fit, estimates: Estimates) -> Iterator[Table | str]:
    effects = fit.layout.effects_table(estimates)
    yield _effects(effects, estimates.level)
    if not math.isnan(effects.estimate["nie"]):
        _, low, high, bounded, gap_low, gap_high = fieller_table(fit.layout, estimates).to_numpy(float)[1]
        found = f"is {interval(low, high, high - low)}" if bounded else "is unbounded: any value is possible"
        gap = "" if math.isnan(gap_low) else f" outside {interval(gap_low, gap_high, gap_high - gap_low)}"
        yield f"Fieller's interval for the proportion mediated {found}{gap}."


def of_fit(fit: Fit, diagnostics: pd.DataFrame, warnings: Sequence[str]) -> Report:
    """Report one fit."""
    rows = [["mean", "", "estimate", "std. error", "effective rows", "largest weight"]]
    means = fit.layout.means_table(fit.estimates)
    for name, estimate, error in zip(means.index, means.estimate, means.std_error, strict=True):
        ess, largest = diagnostics.ess[name], diagnostics.max_weight[name]
        size = (
            "no weights" if math.isnan(ess) else f"{ess:,.0f} of {fit.source.survey.counts[int(name[1])]:,}"
        )
        rows.append(
            [
                name,
                in_words(name),
                beside(estimate, error),
                significant(error),
                size,
                percent(largest),
            ]
        )
    facts = [*_question(fit), *_rows(fit), *_basis(fit), _method(fit)]
    if fit.source.is_streamed and not fit.roles.by:
        facts.append(("Streamed", f"in {fit.passes:,} passes over the rows"))
    body = [*_inference(fit, fit.estimates), Table(rows, labels=2), _ASSUMPTION]
    return Report("Calibrated mediation analysis", facts, body, warnings)


def of_pool(fits: Sequence[Fit], estimates: Estimates, warnings: Sequence[str]) -> Report:
    """Report pooled fits."""
    fit = fits[0]
    facts = [*_question(fit), *_rows(fit), ("Basis", _choice(fit)), _method(fit)]
    title = f"Calibrated mediation analysis, pooled over {len(fits):,} imputations"
    return Report(title, facts, [*_inference(fit, estimates), _ASSUMPTION], warnings)


def of_bootstrap(fit: Fit, facts: Sequence[Fact], effects: pd.DataFrame, warnings: Sequence[str]) -> Report:
    """Report a bootstrap."""
    drawn = [] if fit.roles.cluster is None else [("Clusters", f"{fit.roles.cluster}, drawn whole")]
    facts = [*_question(fit), *_rows(fit), *_basis(fit), *drawn, *facts]
    return Report(
        "Bootstrap of a calibrated mediation analysis",
        facts,
        [_effects(effects, fit.estimates.level)],
        warnings,
    )


def of_sensitivity(
    fit: Fit, estimates: pd.Series[float], values: pd.Series[float], ci_values: pd.Series[float]
) -> Report:
    """Report robustness values, and read out the first."""
    level = f"{100 * fit.estimates.level:g}%"
    rows = [["", "", "estimate", "robustness value", f"for the {level} interval"]]
    rows += [
        [name, in_words(name), significant(estimates[name]), percent(values[name]), percent(ci_values[name])]
        for name in values.index
    ]
    name = "pie" if math.isnan(values["nie"]) else "nie"
    limit = f"At {percent(ci_values[name])} of each, its {level} interval would reach zero."
    reading = (
        f"To bring the indirect effect ({name}) to zero, a hidden confounder would have to explain "
        f"{percent(values[name])} of the residual variance of {quoted(fit.roles.outcome)}, and as much of "
        "the mean square of the weights, which measures its link with the mediators. "
        f"{limit if ci_values[name] else f'Its {level} interval already holds zero.'} "
        "benchmark() gives those shares for a covariate that you know."
    )
    assumption = (
        "This assumes that the confounder precedes the treatment and is independent of it given the "
        "covariates, as in a randomised trial. It then leaves the total effect alone. No model is assumed, "
        "and the bounds are the worst case."
    )
    return Report(
        "Sensitivity to a hidden mediator–outcome confounder",
        list(_question(fit)),
        [Table(rows, labels=2), reading, assumption],
    )


def of_groups(
    fits: Sequence[Fit],
    results: Mapping[Hashable, Analysis],
    left_out: Counter[str],
    test: pd.DataFrame | str,
    warnings: Sequence[str],
) -> Report:
    """Report the first decomposition in each group, and whether it differs."""
    fit, shown = fits[0], ["total", "nie", "nde"]
    rows = [
        [
            _names(fit.roles.by),
            "rows",
            *(f"{name} [{100 * fit.estimates.level:g}% interval]" for name in shown),
        ]
    ]
    for key, result in itertools.islice(results.items(), _MOST_GROUPS):
        effects = result.effects.loc[shown].to_numpy().tolist()
        cells = (
            f"{beside(estimate, error)} {interval(low, high, error)}"
            for estimate, error, low, high, *_ in effects
        )
        rows.append([str(key), f"{result.n:,}", *cells])
    body: list[Table | str] = [Table(rows)]
    if len(results) > _MOST_GROUPS:
        body.append(f"See effects for the other {counted(len(results) - _MOST_GROUPS, 'group')}.")
    if isinstance(test, str):
        body.append(test)
    else:
        header = ["", "Is it the same in every group?", "statistic", "df", "p-value"]
        tests = [
            [
                name,
                in_words(name),
                significant(test.statistic[name]),
                str(test.df[name]),
                p_value(test.p_value[name]),
            ]
            for name in test.index
        ]
        body.append(Table([header, *tests], labels=2))
    facts = [*_question(fit), *_losses(left_out), ("Basis", _choice(fit)), _method(fit, with_clusters=False)]
    pooled = f", pooled over {len(fits):,} imputations" if len(fits) > 1 else ""
    return Report(
        f"Calibrated mediation analysis in {counted(len(results), 'group')}{pooled}", facts, body, warnings
    )
