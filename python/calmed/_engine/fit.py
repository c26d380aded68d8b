"""All that is kept of one run of the estimator, and the further things that the core can tell of it."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._core import (
    MISSED,
    Balance,
    Deviations,
    Diagnostics,
    Engine,
    Findings,
    FollowUp,
    Legs,
    Moderation,
    Plan,
    Quantiles,
    Reassessment,
    Sandwich,
    Schema,
    Sensitivity,
    Shares,
    Weighting,
)
from .._data.input.profile import Profile
from .._data.sources import Source
from .._data.sources.base import Output
from .._data.sources.paths import Path
from .._data.sources.writing import Destination
from .._spec.arrays import Floats
from .._spec.plan import Question
from .._spec.roles import Roles
from .._spec.settings import Settings
from .._spec.terms import Basis, Terms
from .._storage import Stored
from .descriptions import Descriptions
from .progress import ProgressBar
from .request import schema
from .session import session
from .term_names import Encoded


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Stored):
    """The core's answer to one question."""

    question: Question
    model: str
    """The core's own JSON, from which it can make the weights again."""
    findings: str
    """The JSON of a `Findings`."""
    variance: str
    means: Floats
    covariance: Floats
    cluster_keys: NDArray[np.uint64]
    cluster_sums: Floats
    stratum_sums: Floats
    """Their products come off those of the clusters' sums, or of the rows' scores, in the covariance."""
    terms: Terms
    added: tuple[str, ...]
    """The terms beyond the linear ones."""
    abandoned: tuple[str, ...]
    dropped: tuple[Hashable, ...]
    """Columns that are constant or depend on earlier ones."""
    passes: int
    level_terms: tuple[str, ...] = ()
    """Those for the levels within a merged arm."""
    lyapunov_ratios: tuple[float, ...] = ()
    """For each of the question's `reweightings`, a bound on its skewness, or zero where it is slight."""
    n_unit_terms: int = 0
    """Those that the core makes of the units, besides their means of the columns."""

    @cached_property
    def _findings(self) -> Findings:
        return Findings.from_json(self.findings)

    @property
    def lost_means(self) -> set[str]:
        """Those that have no weights."""
        return set(itertools.compress(self.question.means, map(math.isnan, self.means.tolist())))


@dataclass(frozen=True)
class Replicates:
    """What the core draws. Its `Accuracy` says what the last two mean."""

    law: str
    seed: int
    count: int
    resolution: float
    may_round: bool

    def allowing_for(self, corrections: Sequence[float], draws: Floats) -> Floats:
        """No resampling shows what the second-order correction misses, so its allowance is drawn too."""
        if not any(corrections):
            return draws
        return draws + np.outer(np.random.default_rng(self.seed).normal(0, MISSED, self.count), corrections)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Stored):
    """A solution, with what is needed to ask the core more."""

    source: Source
    roles: Roles
    settings: Settings
    choice: Basis
    solution: Solution
    group: Hashable | None = None
    origin: Fit | None = None
    """The fit whose basis this one took over for a further question."""

    @property
    def profile(self) -> Profile:
        """What the rows hold."""
        return self.source.profile

    @property
    def question(self) -> Question:
        """The means and effects."""
        return self.solution.question

    @property
    def findings(self) -> Findings:
        """What was found out about each link."""
        return self.solution._findings

    @property
    def follow_up(self) -> FollowUp | None:
        """What the times show of the censoring, if the outcome is a censored time."""
        return (self.origin or self).findings.follow_up

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostics | None]:
        """Of each set of weights, by its name."""
        found = self.findings.diagnostics
        return {name: found[link] for name, link in self.question.calibrations.items()}

    @cached_property
    def weightings(self) -> dict[str, Weighting]:
        """Of each set of weights, by its name."""
        found = self.findings.weightings
        return {name: found[link] for name, link in self.question.calibrations.items()}

    @property
    def is_soft(self) -> bool:
        """Whether any set of weights balances softly."""
        return any(weighting.softness for weighting in self.weightings.values())

    @cached_property
    def words(self) -> Descriptions:
        """The caller's own words for its parts."""
        return Descriptions(
            self.roles, self.profile, self.question, self.settings.population, self.solution.terms._learner
        )

    @property
    def n_terms(self) -> int:
        """The size of the largest basis, with the intercept."""
        terms = self.solution.terms
        of_design = len(self.solution.level_terms) + self.solution.n_unit_terms
        return 1 + len(terms.covariates) + len(terms.joint) + of_design

    @contextmanager
    def _engine(self, label: str, unit: str = "passes", total: int | None = None) -> Iterator[Engine]:
        with (
            ProgressBar(self.settings.progress, label, unit, total) as bar,
            session(self.source, self.settings.workers, bar) as engine,
        ):
            yield engine

    def reassess(self) -> Reassessment:
        """Find what the adjusted variance would have given."""
        with self._engine("Variance") as engine:
            return engine.reassess(self.solution.model)

    def bootstrap(self, replicates: Replicates) -> Floats:
        """Draw the means, a row for each replicate."""
        with self._engine("Bootstrap", "replicates", replicates.count) as engine:
            draws = engine.bootstrap(self.solution.model, replicates)
        return replicates.allowing_for(self.findings.corrections, draws)

    def quantiles(self, levels: Sequence[float]) -> list[Quantiles]:
        """Give each mean's quantile at each level."""
        with self._engine("Quantiles") as engine:
            return engine.quantiles(self.solution.model, schema(self.profile, self.roles), levels)

    def bootstrap_shares(self, replicates: Replicates, found: Sequence[Quantiles]) -> Floats:
        """Draw the shares above the cuts of some quantiles, a level after another."""
        with self._engine("Bootstrap", "replicates", replicates.count) as engine:
            draws = engine.bootstrap_shares(self.solution.model, replicates, [one.cuts for one in found])
        return replicates.allowing_for([size for one in found for size in one.corrections], draws)

    def deviations(self) -> Deviations:
        """Measure the standard deviation of the outcome, and of any dose."""
        with self._engine("Deviations") as engine:
            return engine.deviations(self.solution.model)

    def bootstrap_deviations(self, replicates: Replicates) -> Floats:
        """Draw their logarithms."""
        with self._engine("Bootstrap") as engine:
            return engine.bootstrap_deviations(self.solution.model, replicates)

    def accelerations(self, gradients: Floats) -> Floats:
        """Give the acceleration of a BCa interval, for each function of the means."""
        with self._engine("Acceleration") as engine:
            return np.array(engine.accelerations(self.solution.model, np.nan_to_num(gradients)))

    def balance(self) -> list[Balance]:
        """Compare each link's weights with its target."""
        with self._engine("Balance") as engine:
            return engine.balance(self.solution.model)

    def sandwich(self) -> Sandwich:
        """Give the paper's matrices, for the means that tables show."""
        with self._engine("Sandwich") as engine:
            return engine.sandwich(self.solution.model, list(self.question.shown_numbers.values()))

    def first_legs(
        self, means: Sequence[str], mediators: Sequence[Encoded], search: tuple[Schema, Plan, str] | None
    ) -> list[Legs | None]:
        """Give some means of each mediator or level, unless it is constant.

        With `search`, a schema, a plan and a method for those means, the mediators get a basis of their own.
        """
        numbers = [self.question.numbers[mean] for mean in means]
        with self._engine("Paths") as engine:
            return engine.first_legs(self.solution.model, numbers, json.dumps(mediators), search)

    def second_legs(self, changes: Sequence[Encoded], later: Encoded | None = None) -> Legs:
        """Give the outcome's mean, and then its least-squares fit's mean under each change to a mediator.

        A `later` mediator takes the outcome's place, and is fitted on those before it.
        """
        with self._engine("Paths") as engine:
            return engine.second_legs(
                self.solution.model, self.roles.exposure.compared, json.dumps(changes), json.dumps(later)
            )

    def moderation(self, covariate: Hashable) -> Moderation:
        """Regress each mean on a numeric covariate."""
        with self._engine("Moderation") as engine:
            return engine.moderation(self.solution.model, self.roles.columns.index(covariate))

    def sensitivity(self) -> Sensitivity:
        """Measure how far a hidden confounder could move each mean."""
        with self._engine("Sensitivity") as engine:
            return engine.sensitivity(self.solution.model)

    def benchmark(self, covariates: Sequence[Hashable], strengths: Floats) -> Shares:
        """Find what some covariates account for. `strengths` holds the two lists of `sensitivity`."""
        made = [name for name in self.roles.indicators if name.column in covariates]
        columns = self.roles.numbers([*covariates, *made, *self.roles.predicted])
        (residuals, weights) = strengths.tolist()
        with self._engine("Benchmark") as engine:
            return engine.benchmark(self.solution.model, columns, residuals, weights)

    def output(self, record: Literal["weights", "influence", "shares"]) -> Output:
        """Describe the pass that gives a value for each row and mean."""
        with self._engine("Preparing") as engine:
            request = engine.record(self.solution.model, record)
        undefined = tuple(np.flatnonzero(np.isnan(self.solution.means)).tolist())
        return Output(request, len(self.question.means), self.question.shown_numbers, undefined)

    def multipliers(self, replicates: Replicates, replicate: int) -> Output:
        """Describe the pass that gives each row's multiplier in one replicate."""
        with self._engine("Preparing") as engine:
            request = engine.multipliers(self.solution.model, replicates.law, replicates.seed, replicate)
        return Output(request, 1, {"multiplier": 0}, needs_order=not self.roles.cluster)

    def deliver(self, output: Output, path: Path | None) -> Any:
        """Return a value for each row, or write them to Parquet."""
        if path is None:
            return self.source.table(output, self.settings.workers)
        self.source.write(output, self.settings.workers, Destination(path, self.roles.needed))
        return None
