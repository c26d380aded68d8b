"""Asks the core for the means of some questions, and judges what comes back."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core import Answer
from .._data.input.checks import check_estimable
from .._data.input.part import Subset
from .._data.sources import Source
from .._errors import CalmedError
from .._spec.plan import Link, Question
from .._spec.questions import natural
from .._spec.roles import Roles
from .._spec.settings import Settings
from .._spec.terms import Basis, Decisions, Terms
from .._spec.trimming import Trimming
from .failures import error_for
from .fit import Fit, Solution
from .learned import named_learner
from .progress import ProgressBar
from .request import Method, cells_of, encode_basis, numbered_means, request, schema
from .session import session
from .term_names import OF_UNITS, TermNames
from .trimming import trimmed


def question_for(source: Source, roles: Roles, settings: Settings) -> Question:
    """Ask for the natural effects, unless the rows cannot give them."""
    profile = source.profile
    check_estimable(profile, roles)
    lacked = [column for column in roles.numbers(roles.mediators) if profile.present(column) < profile.n]
    gaps = tuple((column, bool(profile.levels[column])) for column in lacked)
    return natural(roles, settings.population, has_attrition=profile.present(0) < profile.n, gaps=gaps)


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
        method = Method.of(self.settings, self.choice, roles)
        own = TermNames(roles, source.profile.levels, self.known.learner)
        basis = encode_basis(self.choice, method, own, self.known)
        return solve(source, own, self.settings.workers, bar, questions, method, basis, earlier)

    def judged(self, source: Source, roles: Roles, solution: Solution, key: Hashable | None = None) -> Fit:
        """Make a fit of a solution, unless it has no answer."""
        return judged(Fit(source, roles, self.settings, self.choice, solution, key))

    def fit_groups(self, source: Source, roles: Roles, bar: ProgressBar) -> dict[Hashable, Fit | CalmedError]:
        """Estimate the natural effects in each subgroup, or say why they cannot be."""
        found: dict[Hashable, Fit | CalmedError] = {}
        bar.total = len(source.profile.groups)
        workers = self.settings.workers
        for key, rows, answer in source.map_groups(_InGroup(self, roles), workers, bar.read):
            if isinstance(answer, CalmedError):
                found[key] = answer
            else:
                solution, trimming = answer
                kept = (
                    rows if trimming is None else rows.narrowed(Subset(trimming=trimming), workers, bar.read)
                )
                found[key] = Fit(kept, roles, self.settings, self.choice, solution, key)
            bar.show(len(found))
        return found


@dataclass(frozen=True)
class _InGroup:
    estimator: Estimator
    roles: Roles

    def __call__(self, source: Source, threads: int) -> tuple[Solution, Trimming | None] | CalmedError:
        estimator = replace(self.estimator, settings=replace(self.estimator.settings, threads=threads))
        try:
            fit = estimator.fit(source, self.roles, ProgressBar(False, ""))
        except CalmedError as error:
            return error._copied()
        return fit.solution, fit.profile.trimming


def solve(
    source: Source,
    names: TermNames,
    threads: int,
    bar: ProgressBar,
    questions: Sequence[Question],
    method: Method,
    basis: dict[str, object],
    earlier: Solution | None,
    kept: Sequence[Link] = (),
) -> list[Solution]:
    """Run the core. The `kept` links of `earlier` come first."""
    roles = names.roles
    links = tuple(dict.fromkeys(itertools.chain(kept, *(question.links for question in questions))))
    with session(source, threads, bar) as engine:
        answers = engine.fit(
            schema(source.profile, roles),
            request(roles, links, questions, method, basis),
            None if earlier is None else earlier.model,
            numbered_means(questions)[1],
        )
    if names.learner is None and (found := answers[0].learner) is not None:
        learner = named_learner(found, roles, names.levels, cells_of(links, roles.exposure.sections))
        names = TermNames(roles, names.levels, learner)
    firsts = itertools.accumulate((len(question.reweightings) for question in questions), initial=0)
    spans = zip(questions, itertools.starmap(slice, itertools.pairwise(firsts)), strict=True)
    return [
        replace(
            _read(answer, question, links, method, names), lyapunov_ratios=tuple(answer.lyapunov_ratios[span])
        )
        for answer, (question, span) in zip(answers, itertools.cycle(spans))
    ]


def _read(
    answer: Answer, question: Question, links: Sequence[Link], method: Method, names: TermNames
) -> Solution:
    findings = answer.findings
    # The terms for a merged arm's levels and for the units are no part of the basis that a caller can pass
    # back. Each fit makes its own.
    is_level = [any(one.column in names.roles.level_columns for one in term.factors) for term in answer.terms]
    levels = [names.name(term.factors) for term in itertools.compress(answer.terms, is_level)]
    others = [(term, term.factors) for term, hidden in zip(answer.terms, is_level, strict=True) if not hidden]
    terms = [(term, factors) for term, factors in others if factors[0].kind not in OF_UNITS]
    spelt = [names.name(factors) for _, factors in terms]
    own = sum(term.stage == 0 for term, _ in terms)
    decisions = None
    weightings = findings.weightings
    if method.is_remembered:
        ratios = tuple(term.ratio or 0.0 for term, _ in terms) if weightings[0].softness else None
        softness = tuple(one.softness for one in weightings)
        decisions = Decisions(weightings[0].distance, method.variance, ratios, softness, names.learner)
    used = {names.variable(factor).column for _, factors in terms for factor in factors}
    is_linear = (len(factors) == 1 and factors[0].kind in ("Value", "Level") for _, factors in terms)
    return Solution(
        question=replace(question, links=tuple(link for link in links if link in question.links)),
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
        n_unit_terms=len(others) - len(terms),
    )


def judged(fit: Fit) -> Fit:
    """Refuse a fit that has none of the effects that it was for."""
    question = fit.question
    is_missing = np.isnan(fit.solution.means)
    lost = {name for name, number in question.numbers.items() if is_missing[number]}
    if lost & {"y11", "y00"} or all(lost & question.effects[name].keys() for name in question.needed):
        words = fit.words
        raise error_for(
            fit.findings.failures,
            words,
            is_exact=not Method.of(fit.settings, fit.choice, fit.roles).may_soften,
        )
    return fit
