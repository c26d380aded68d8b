"""Writes the data's schema and the caller's question as the core reads them."""

from __future__ import annotations

import itertools
import json
import sys
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from .._core import MAX_TERMS, Summary
from .._data.input.profile import Profile
from .._data.input.treatment import section_of
from .._errors import DataError
from .._spec.derived import Predicted, UnitMean
from .._spec.measures import Ratio, Survival
from .._spec.plan import Cell, Link, Outline, Question
from .._spec.roles import Roles, columns_of
from .._spec.settings import DISTANCES, Settings
from .._spec.terms import Basis, Decisions, Learner, Polynomial, Terms
from .learned import encode_learner
from .term_names import Encoded, TermNames, Variable

ENTROPY = DISTANCES["entropy"]
QUADRATIC = DISTANCES["quadratic"]


@dataclass(frozen=True)
class Method:
    """How the weights and the variance are found, once the defaults are resolved."""

    distances: tuple[float, ...]
    """Those that may be used, the preferred one first."""
    may_soften: bool
    variance: str
    repeated: Decisions | None = None
    """The soft balance of an earlier fit, if it is to be repeated."""
    is_remembered: bool = False
    """Whether the result's basis must remember what is decided."""

    @classmethod
    def of(cls, settings: Settings, choice: Basis, roles: Roles) -> Method:
        """Take what the caller named, then what the basis remembers, and then the default."""
        made = choice._decisions if isinstance(choice, Terms) else None
        was_soft = made is not None and made.ratios is not None
        if was_soft and settings.balance == "exact" and made is not None:
            made = Decisions(ENTROPY, made.variance, None, ())
            was_soft = False
        is_automatic = isinstance(choice, str) and choice == "auto"
        # In a staggered study no late adopter is treated early. Only weights that are linear in the unit's
        # means reach those rows, as a regression on units and periods does (Wooldridge, 2021).
        is_free = is_automatic and not roles.is_staggered
        may_soften = settings.balance == "soft" or (settings.balance == "auto" and is_free)
        if settings.theta is not None:
            distances: tuple[float, ...] = (settings.theta,)
        elif made is not None and (was_soft or not may_soften):
            distances = (made.theta,)
        elif roles.is_staggered:
            distances = (QUADRATIC,)
        else:
            distances = (ENTROPY, QUADRATIC) if may_soften else (ENTROPY,)
        usual = made.variance if made else "adjusted" if is_automatic or may_soften else "hc3"
        variance = usual if settings.variance == "auto" else settings.variance
        return cls(
            distances,
            may_soften,
            variance,
            made if was_soft else None,
            bool(made or is_automatic or may_soften),
        )


def learner_of(choice: Basis) -> Learner | None:
    """Give the learned columns that a basis brings with it."""
    return choice._learner if isinstance(choice, Terms) else None


def _numbers(summary: Summary) -> list[float]:
    """JSON has no infinity, which is the range of no rows."""
    most = sys.float_info.max
    return [summary.count, min(summary.low, most), max(summary.high, -most), summary.mean, summary.squares]


def _role(name: Hashable, roles: Roles) -> str | None:
    if name not in roles.stages:
        return None
    if isinstance(name, Predicted):
        return "Derived"
    if isinstance(name, UnitMean):
        is_of_category = name.level is not None and name.column != roles.exposure.column
        return "Derived" if is_of_category or roles.is_staggered else "Covariate"
    return "Mediator" if name in roles.mediators else "Dose" if name == roles.exposure.column else "Covariate"


def _merged(profile: Profile, roles: Roles) -> dict[str, object] | None:
    if not roles.keeps_levels:
        return None
    (column,) = roles.level_columns
    sections = [section_of(level, roles) for level in profile.levels[column]]
    codes = [
        [code for code, own in enumerate(sections) if own == section]
        for section in range(roles.exposure.sections)
    ]
    return {"column": column, "codes": codes}


def schema(profile: Profile, roles: Roles) -> str:
    """Describe the data."""

    def outcome(one: Hashable) -> dict[str, object]:
        column = roles.columns.index(columns_of(one)[0])
        censoring = None
        if isinstance(one, Survival):
            censoring = {
                "event": roles.columns.index(one._ending),
                "horizon": float(one.horizon),
                "measure": one.measure,
                "correction": one.censoring,
            }
        return {
            "column": column,
            "has_gaps": profile.present(column) < profile.n,
            "censoring": censoring,
            "denominator": roles.columns.index(columns_of(one)[1]) if isinstance(one, Ratio) else None,
        }

    columns = [
        {
            "role": _role(name, roles),
            "stage": roles.stages.get(name),
            "kind": {"Categorical": [counts[level] for level in levels]}
            if counts
            else {"Numeric": list(map(_numbers, own))},
        }
        for name, own, counts, levels in zip(
            roles.columns, profile.by_section, profile.level_counts, profile.levels, strict=True
        )
    ]
    return json.dumps(
        {
            "columns": columns,
            "outcomes": list(map(outcome, (roles.outcome, *roles.further))),
            "sections": list(map(_numbers, profile.sections)),
            "merged": _merged(profile, roles),
            "units": roles.unit_column,
            "is_staggered": roles.is_staggered,
            "has_predictions": roles.learner is not None,
            "rows": sum(profile.sizes),
            "clusters": profile.n_clusters,
            "strata": list(profile.units.values()),
        }
    )


def cells_of(links: Iterable[Link], sections: int) -> list[Cell]:
    """List everyone, then each section, and then the other cells of some links."""
    whole = [Cell(tuple(range(sections))), *(Cell((section,)) for section in range(sections))]
    return list(dict.fromkeys([*whole, *(link.cell for link in links)]))


def encode_cell(cell: Cell) -> dict[str, object]:
    """Write a cell. The outcome is column 0."""
    conditions: list[dict[str, object]] = [{"Equal": pair} for pair in cell.equal]
    conditions += [
        {"Labelled" if is_labelled else "Observed": column} for column, is_labelled in cell.complete
    ]
    conditions += [{"Observed": 0}] * cell.has_outcome
    return {"sections": cell.sections, "conditions": conditions}


class Mean(NamedTuple):
    """The weighted mean at the end of a chain, as the core's `Mean` describes it."""

    link: Link
    is_confounded: bool
    baseline: Link | None


def _means(question: Question) -> list[Mean]:
    return [
        Mean(end, name in question.confounded, question.means.get(question.baselines.get(name, "")))
        for name, end in question.means.items()
    ]


@dataclass(frozen=True)
class Plan:
    """Some questions about one population, which are solved together."""

    links: tuple[Link, ...]
    selections: list[list[int]]
    """For each question, the numbers of its means among those of all."""
    encoded: dict[str, object]
    """Its part of a request."""


def _encode_link(
    link: Link, links: Sequence[Link], cells: Sequence[Cell], dose: int | None
) -> dict[str, object]:
    shift = [{"Shift": (dose, link.shift)}] if link.shift else []
    second = link.second
    return {
        "cell": cells.index(link.cell),
        "stage": link.stage,
        "parent": _number(link.parent, links),
        "view": [*shift, *({"Set": pair} for pair in link.held)],
        "second": second
        and {"link": _number(second.link, links), "columns": second.columns, "drawn": second.drawn},
    }


def _number(link: Link | None, links: Sequence[Link]) -> int | None:
    return None if link is None else links.index(link)


@lru_cache
def plan_of(outline: Outline, questions: tuple[Question, ...], kept: tuple[Link, ...] = ()) -> Plan:
    """Number the links, of which any `kept` come first, and the means. Arms share the controls' mean."""
    links = tuple(dict.fromkeys(itertools.chain(kept, *(question.links for question in questions))))
    cells = cells_of(links, len(outline.sections))
    first, *later = map(_means, questions)
    means = [*first, *dict.fromkeys(mean for own in later for mean in own if mean not in first)]
    selections = [list(range(len(first))), *(list(map(means.index, own)) for own in later)]
    plan = {
        "population": cells.index(questions[0].population),
        "links": [_encode_link(link, links, cells, outline.dose) for link in links],
        "means": [
            {"link": links.index(end), "is_confounded": is_confounded, "baseline": _number(baseline, links)}
            for end, is_confounded, baseline in means
        ],
    }
    contrasts = [
        [(numbers[question.numbers[mean]], times) for mean, times in parts.items()]
        for question, numbers in zip(questions, selections, strict=True)
        for parts in question.reweightings.values()
    ]
    return Plan(
        links, selections, {"cells": list(map(encode_cell, cells)), "plan": plan, "contrasts": contrasts}
    )


def encode_basis(choice: Basis, method: Method, own: TermNames, known: TermNames) -> dict[str, object]:
    """Write the basis and any penalties. Terms may name any level or mediator that is `known`."""
    if not isinstance(choice, Terms):
        chosen = choice if isinstance(choice, Polynomial) else Polynomial(1)
        degree = {"Polynomial": {"degree": chosen.degree, "interactions": bool(chosen.interactions)}}
        return {"basis": "Automatic" if choice == "auto" else degree}

    if choice._is_fitted:
        known = known.knowing_levels_in(choice.covariates + choice.joint)
    distinct: set[tuple[Variable, ...]] = set()

    def read(texts: Sequence[str], mediators: bool) -> list[list[list[Encoded]]]:
        found = []
        for text in texts:
            terms = [] if choice._is_fitted and known.lacks_share(text) else known.parse(text, mediators)
            distinct.update(terms)
            if len(distinct) >= MAX_TERMS:
                raise DataError(
                    f"The named basis has more than {MAX_TERMS - 1:,} terms, which with the intercept is the "
                    "limit. Name fewer.",
                    "too_many_terms",
                )
            found.append([encoded for term in terms if (encoded := own.encoded(term))])
        return found

    covariates = read(choice.covariates, mediators=False)
    joint = read(choice.joint, mediators=True)
    named: dict[str, object] = {
        "covariates": [term for terms in covariates for term in terms],
        "joint": [term for terms in joint for term in terms],
    }
    if own.learner is not None:
        named["learned"] = encode_learner(own.learner, own.roles, own.levels)
    if method.repeated is None:
        return {"basis": {"Named": named}}
    pairs = zip(covariates + joint, method.repeated.ratios or (), strict=True)
    ratios = [(term, ratio) for terms, ratio in pairs for term in terms]
    return {"basis": {"Named": named}, "penalties": {"ratios": ratios, "softness": method.repeated.softness}}


def inherited_basis(
    *,
    keeps_links: bool,
    further: Sequence[Sequence[Encoded]] = (),
    blocks: Sequence[Sequence[int]] = (),
    without: Sequence[int] = (),
) -> dict[str, object]:
    """Write the basis of an earlier fit. The core's `Inheritance` says what the arguments mean."""
    return {
        "basis": {
            "Inherited": {
                "keeps_links": keeps_links,
                "further": further,
                "blocks": blocks,
                "without": without,
            }
        }
    }


def request(plan: Plan, method: Method, basis: dict[str, object]) -> str:
    """Write the whole request."""
    how = {"distances": method.distances, "may_soften": method.may_soften, "variance": method.variance}
    return json.dumps(plan.encoded | how | basis)
