"""Asks the core for the means of some questions, and judges what comes back."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._core import Answer, Link, Plan, Schema
from .._data.input.checks import check_estimable
from .._data.sources import Source
from .._spec.plan import Question
from .._spec.questions import natural
from .._spec.roles import Roles
from .._spec.settings import Settings
from .._spec.terms import Basis, Decisions, Terms
from .failures import error_for
from .fit import Fit, Solution
from .learned import named_learner
from .progress import ProgressBar
from .request import Method, encode_basis, plan_of, schema
from .session import session
from .term_names import OF_UNITS, TermNames
from .trimming import trimmed


def question_for(source: Source, roles: Roles, settings: Settings) -> Question:
    """Ask for the natural effects, unless the rows cannot give them."""
    profile = source.profile
    check_estimable(profile, roles)
    lacked = [column for column in roles.outline.mediators if profile.present(column) < profile.n]
    gaps = tuple((column, bool(profile.levels[column])) for column in lacked)
    return natural(
        roles.outline, settings.population, has_attrition=profile.present(0) < profile.n, gaps=gaps
    )


@dataclass(frozen=True)
class Estimator:
    """The choices that define a fit."""

    settings: Settings
    choice: Basis
    known: TermNames
    """Of the whole data. Named terms may hold any of its levels and mediators."""

    def population(self, source: Source, roles: Roles, bar: ProgressBar) -> Source:
        """Keep the rows of the people whose effects are wanted."""
        if self.settings.population != "overlap":
            return source
        return trimmed(source, roles, self.settings.workers, bar)

    def fit(self, source: Source, roles: Roles, bar: ProgressBar, earlier: Solution | None = None) -> Fit:
        """Estimate the natural effects."""
        source = self.population(source, roles, bar)
        (solution,) = self.solve(source, roles, [question_for(source, roles, self.settings)], bar, earlier)
        return self.judged(source, roles, solution)

    def solve(
        self,
        source: Source,
        roles: Roles,
        questions: Sequence[Question],
        bar: ProgressBar,
        earlier: Solution | None = None,
    ) -> list[Solution]:
        """Answer each question for each outcome in turn. Links that are shared are solved once."""
        return self.request(source, roles, questions).solve(source, self.settings.workers, bar, earlier)

    def request(self, source: Source, roles: Roles, questions: Sequence[Question]) -> Request:
        """Put some questions as the core takes them."""
        method = Method.of(self.settings, self.choice, roles)
        own = TermNames(roles, source.profile.levels, self.known.learner)
        return Request(own, questions, method, encode_basis(self.choice, method, own, self.known))

    def judged(self, source: Source, roles: Roles, solution: Solution, key: Hashable | None = None) -> Fit:
        """Make a fit of a solution, unless it has no answer."""
        return judged(Fit(source, roles, self.settings, self.choice, solution, key))


class Request(NamedTuple):
    """What the core is asked in one run."""

    names: TermNames
    questions: Sequence[Question]
    method: Method
    basis: dict[str, object]
    kept: Sequence[Link] = ()
    """The links of an earlier solution, which come first."""

    def _plan(self) -> Plan:
        return plan_of(self.names.roles.outline, tuple(self.questions), tuple(self.kept))

    def written(self, source: Source) -> tuple[Schema, Plan, str]:
        """Give the schema, the plan and the method."""
        return schema(source.profile, self.names.roles), self._plan(), self.method.encoded(self.basis)

    def solve(
        self, source: Source, threads: int, bar: ProgressBar, earlier: Solution | None = None
    ) -> list[Solution]:
        """Run the core."""
        with session(source, threads, bar) as engine:
            answers = engine.fit(*self.written(source), None if earlier is None else earlier.model)
        return self.read(answers)

    def read(self, answers: Sequence[Answer]) -> list[Solution]:
        """Put the core's answers in the caller's words."""
        names = self.names
        questions = self.questions
        plan = self._plan()
        if names.learner is None and (found := answers[0].learner) is not None:
            learner = named_learner(found, names.roles, names.levels, plan.cells)
            names = TermNames(names.roles, names.levels, learner)
        firsts = itertools.accumulate((len(question.reweightings) for question in questions), initial=0)
        spans = zip(questions, itertools.starmap(slice, itertools.pairwise(firsts)), strict=True)
        return [
            _read(answer, _in_order_of(plan.links, question), span, self.method, names)
            for answer, (question, span) in zip(answers, itertools.cycle(spans))
        ]


def _in_order_of(links: tuple[Link, ...], question: Question) -> Question:
    """Give a question whose links are in the order that the core had them."""
    if links == question.links:
        return question
    return replace(question, links=tuple(link for link in links if link in question.links))


def _read(answer: Answer, question: Question, contrasts: slice, method: Method, names: TermNames) -> Solution:
    findings = answer.findings
    # The terms for a merged arm's levels and for the units are no part of the basis that a caller can pass
    # back. Each fit makes its own.
    level_columns = names.roles.level_columns
    levels = []
    terms = []
    n_unit_terms = 0
    for term in answer.terms:
        factors = term.factors
        variables = list(map(names.variable, factors))
        if level_columns and any(one.column in level_columns for one in factors):
            levels.append(names.product(variables))
        elif any(one.kind in OF_UNITS for one in variables):
            n_unit_terms += 1
        else:
            terms.append((term, variables))
    spelt = [names.product(variables) for _, variables in terms]
    own = sum(term.stage == 0 for term, _ in terms)
    decisions = None
    weightings = findings.weightings
    if method.is_remembered:
        ratios = tuple(term.ratio or 0.0 for term, _ in terms) if weightings[0].softness else None
        softness = tuple(one.softness for one in weightings)
        decisions = Decisions(weightings[0].distance, method.variance, ratios, softness, names.learner)
    used = {variable.column for _, variables in terms for variable in variables}
    is_linear = [len(variables) == 1 and variables[0].kind in ("Value", "Level") for _, variables in terms]
    return Solution(
        question=question,
        model=answer.model,
        findings=findings.to_json(),
        variance=method.variance,
        means=answer.means,
        covariance=answer.covariance,
        cluster_keys=answer.cluster_keys,
        cluster_sums=answer.cluster_sums,
        stratum_sums=answer.stratum_sums,
        terms=Terms._restored(spelt[:own], spelt[own:], decisions),
        added=tuple(name for name, is_plain in zip(spelt, is_linear, strict=True) if not is_plain),
        abandoned=tuple(map(names.name, answer.abandoned)),
        dropped=tuple(name for name in names.roles.stages if name not in used),
        passes=answer.passes + 1,
        level_terms=tuple(levels),
        lyapunov_ratios=tuple(answer.lyapunov_ratios[contrasts]),
        n_unit_terms=n_unit_terms,
    )


def judged(fit: Fit) -> Fit:
    """Refuse a fit that has none of the effects that it was for."""
    question = fit.question
    lost = fit.solution.lost_means
    if lost & {"y11", "y00"} or all(lost & question.effects[name].keys() for name in question.needed):
        words = fit.words
        raise error_for(
            fit.findings.failures,
            words,
            is_exact=not Method.of(fit.settings, fit.choice, fit.roles).may_soften,
        )
    return fit
