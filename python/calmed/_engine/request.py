"""Writes the data's schema and the caller's question as the core reads them."""

from __future__ import annotations

import itertools
import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from .._core import MAX_TERMS, Link, Plan, Schema
from .._data.input.profile import Profile
from .._data.input.treatment import section_of
from .._errors import DataError
from .._spec.derived import Predicted, UnitMean
from .._spec.measures import Ratio, Survival
from .._spec.plan import Outline, Question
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

    def encoded(self, basis: dict[str, object]) -> str:
        """Write it with a basis, as the core's `Request` reads them."""
        how = {"distances": self.distances, "may_soften": self.may_soften, "variance": self.variance}
        return json.dumps(how | basis)


def learner_of(choice: Basis) -> Learner | None:
    """Give the learned columns that a basis brings with it."""
    return choice._learner if isinstance(choice, Terms) else None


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


def schema(profile: Profile, roles: Roles) -> Schema:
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
        (_role(name, roles), roles.stages.get(name), [counts[level] for level in levels] if counts else own)
        for name, own, counts, levels in zip(
            roles.columns, profile.by_section, profile.level_counts, profile.levels, strict=True
        )
    ]
    rest = {
        "outcomes": list(map(outcome, (roles.outcome, *roles.further))),
        "merged": _merged(profile, roles),
        "units": roles.unit_column,
        "is_staggered": roles.is_staggered,
        "has_predictions": roles.learner is not None,
        "rows": sum(profile.sizes),
        "clusters": profile.n_clusters,
        "strata": list(profile.units.values()),
    }
    return Schema(columns, profile.sections, json.dumps(rest))


@lru_cache
def plan_of(outline: Outline, questions: tuple[Question, ...], kept: tuple[Link, ...] = ()) -> Plan:
    """Put some questions in one plan. Any `kept` links come first."""

    def means(one: Question) -> list[tuple[Link, bool, Link | None]]:
        baselines = {name: one.means[other] for name, other in one.baselines.items()}
        return [(end, name in one.confounded, baselines.get(name)) for name, end in one.means.items()]

    def contrasts(one: Question) -> list[list[tuple[int, float]]]:
        return [[(one.numbers[mean], own[mean]) for mean in own] for own in one.reweightings.values()]

    links = list(dict.fromkeys(itertools.chain(kept, *(one.links for one in questions))))
    asked = [(means(one), contrasts(one)) for one in questions]
    return Plan(len(outline.sections), outline.dose, questions[0].population, links, asked)


def encode_basis(choice: Basis, method: Method, own: TermNames, known: TermNames) -> dict[str, object]:
    """Write the basis and any penalties. Terms may name any level or mediator that is `known`."""
    if choice == "auto":
        return {"basis": "Automatic"}
    if not isinstance(choice, Terms):
        chosen = choice if isinstance(choice, Polynomial) else Polynomial(1)
        return {"basis": {"Polynomial": {"degree": chosen.degree, "interactions": bool(chosen.interactions)}}}

    if choice._is_fitted:
        known = known.knowing_levels_in(choice.covariates + choice.joint)
    distinct: set[tuple[Variable, ...]] = set()

    def read(texts: Sequence[str], mediators: bool) -> list[list[list[Encoded]]]:
        found = []
        for text in texts:
            is_spare = known.is_left_to_unit_effects(text) or (choice._is_fitted and known.lacks_share(text))
            terms = [] if is_spare else known.parse(text, mediators)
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


def automatic(
    profile: Profile, roles: Roles, settings: Settings, question: Question
) -> tuple[Schema, Plan, str]:
    """Give the schema, the plan and the method with which the core chooses a basis for a question."""
    method = Method.of(settings, "auto", roles).encoded({"basis": "Automatic"})
    return schema(profile, roles), plan_of(roles.outline, (question,)), method
