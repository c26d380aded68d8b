"""Asks further questions of a fit, on its basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._core import Legs
from .._errors import DataError
from .._spec.plan import Question, links_of
from .estimate import Request
from .fit import Fit
from .progress import ProgressBar
from .request import QUADRATIC, Method, automatic, inherited_basis
from .term_names import Encoded


def first_hand(fit: Fit, call: str) -> Fit:
    """Refuse a fit that is itself the answer to a further question."""
    if fit.question.kind != "natural":
        raise DataError(
            f"This result already holds {fit.question.estimand.subject}. Ask the fit that it came from for "
            f"{call}().",
            "not_applicable",
        )
    return fit


def ask(
    fit: Fit,
    questions: Sequence[Question],
    *,
    keeps_links: bool = True,
    further: Sequence[Sequence[Encoded]] = (),
    blocks: Sequence[Sequence[int]] = (),
) -> list[Fit]:
    """Solve their links, on the basis of a fit and any `further` terms."""
    settings = fit.settings
    theta = fit.findings.weightings[0].distance
    distances = (theta, QUADRATIC) if settings.theta is None and theta != QUADRATIC else (theta,)
    method = Method(
        distances, fit.is_soft or Method.of(settings, fit.choice, fit.roles).may_soften, fit.solution.variance
    )
    # What the caller's learner predicted from the mediators cannot follow them when they are held or drawn.
    are_moved = any(question.held or question.drawn for question in questions)
    without = fit.roles.numbers(name for name in fit.roles.predicted if name.stage and are_moved)
    basis = inherited_basis(keeps_links=keeps_links, further=further, blocks=blocks, without=without)
    kept = fit.question.links if keeps_links else ()
    request = Request(fit.words.terms, questions, method, basis, kept)
    with ProgressBar(settings.progress, "Fitting") as bar:
        found = request.solve(fit.source, settings.workers, bar, fit.solution)
    before = fit.solution
    solutions = (
        replace(
            one,
            terms=before.terms,
            added=tuple(dict.fromkeys(one.added)),
            abandoned=before.abandoned,
            passes=before.passes + one.passes - 1,
        )
        for one in found
    )
    return [replace(fit, solution=solution, origin=fit.origin or fit) for solution in solutions]


def first_legs(fit: Fit, means: Sequence[str], mediators: Sequence[Encoded]) -> list[Legs | None]:
    """Give some means of each mediator or level. An automatic basis is chosen again, for them."""
    if fit.choice != "auto":
        return fit.first_legs(means, mediators, None)
    # The outcome's gaps are no reason to leave out a mediator that was seen.
    ends = {
        mean: [link for link in fit.question.means[mean].chain() if not link.cell.has_outcome][-1]
        for mean in means
    }
    question = replace(
        fit.question, links=links_of(ends.values()), means=ends, confounded=(), effects={}, baselines={}
    )
    return fit.first_legs(means, mediators, automatic(fit.profile, fit.roles, fit.settings, question))
