"""Words the core's account of weights that do not exist."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._errors import CalmedError, ConvergenceError, InfeasibleError, counted, quoted
from ._input.survey import Survey
from ._input.treatment import ARMS
from ._roles import Roles
from ._vocabulary import Vocabulary, column_of


def error_for(failures: list[dict[str, Any]], roles: Roles, survey: Survey) -> CalmedError:
    """Make the error for a fit that has no decomposition."""
    if not failures:
        return ConvergenceError(
            "The weights could not be brought into balance to working precision. "
            "Try basis='linear' or distance='entropy', and look for extreme values."
        )
    causes = " ".join(cause(failure, roles, survey) for failure in failures)
    if any(failure["proven"] for failure in failures):
        return InfeasibleError(f"No weights exist. {causes} {remedy(failures, roles, survey)}")
    return ConvergenceError(f"No weights were found. {causes} {remedy(failures, roles, survey)}")


def cause(failure: dict[str, Any], roles: Roles, survey: Survey) -> str:
    """Say which arm cannot match which terms, and by how much."""
    arm, culprits = failure["calibration"] % 2, failure["culprits"]
    goal = "the target population" if failure["calibration"] < 2 else f"the weighted {ARMS[1 - arm]} arm"
    opening = f"The {ARMS[arm]} arm ({counted(survey.counts[arm])}) cannot match {goal}"
    if failure["alone"]:
        return f"{opening}: {'; '.join(_out_of_reach(culprit, roles, survey) for culprit in culprits)}."
    names = Vocabulary(roles, survey.levels)
    gaps = ", ".join(f"{quoted(names.name(c['term']))} ({abs(c['gap'] or 0):.2g} SD apart)" for c in culprits)
    return f"{opening} on all the terms at once. The most at fault: {gaps}." if gaps else f"{opening}."


def _out_of_reach(culprit: dict[str, Any], roles: Roles, survey: Survey) -> str:
    target, low, high = culprit["target"], culprit["low"], culprit["high"]
    match culprit["term"]:
        case [{"Level": [index, code]}]:
            level = f"level {quoted(survey.levels[index][code])} of {quoted(roles.columns[index])}"
            share = f"{100 * round(target, 12):.3g}%"
            return (
                f"{'none' if high < 0.5 else 'all'} of its rows have {level}, but {share} of the target does"
            )
        case [{"Value": index}]:
            digits = 3 + max(
                0, int(np.log10(max(abs(low), abs(high), abs(target)) / max(low - target, target - high)))
            )

            def shown(value: float) -> str:
                if survey.kinds[index] == "date":
                    return str(np.datetime64(round(value), "D"))
                return f"{0.0 if abs(value) < 1e-12 * abs(target - low) else value:.{digits}g}"

            span = f"is always {shown(low)}" if low == high else f"runs from {shown(low)} to {shown(high)}"
            return f"its {quoted(roles.columns[index])} {span}, but must average {shown(target)}"
    name = Vocabulary(roles, survey.levels).name(culprit["term"])
    return (
        f"the target's mean of {quoted(name)} lies outside its range, {abs(culprit['gap'] or 0):.2g} SD away"
    )


def remedy(failures: list[dict[str, Any]], roles: Roles, survey: Survey) -> str:
    """Say what to try."""
    terms = [culprit["term"] for failure in failures for culprit in failure["culprits"]]
    factors = [factor for term in terms for factor in term]
    arms = {failure["calibration"] % 2 for failure in failures}
    options = []
    if any(len(term) > 1 for term in terms):
        options.append("a smaller basis, such as basis='linear'")
    if any("Level" in factor for factor in factors):
        options.append("merging that level with another")
    if any(roles.stages[column_of(factor)] for factor in factors):
        options.append("a coarser mediator, whose values occur in both arms")
    if not all(failure["alone"] for failure in failures):
        options.append("fewer covariates")
    options.append("keeping only the rows where the arms overlap")
    if len(arms) == 1 and failures[0]["calibration"] < 2:
        options.append(f"population={('untreated', 'treated')[arms.pop()]!r}")
    return f"Try {', or '.join(options)}."
