"""Which column plays which part, and which rows count."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

from .._errors import DataError, one_of, quoted, suggestion
from .._storage import Stored
from .derived import (
    Denominator,
    IsMissing,
    Numerator,
    Predicted,
    TreatmentLevel,
    UnitCode,
    UnitMean,
    Units,
    source_of,
)
from .exposure import Arms, Dosed, Exposure
from .labels import as_label
from .measures import Dose, Ratio, Survival
from .plan import Outline

Names: TypeAlias = Hashable | Iterable[Hashable]
Mediators: TypeAlias = Names | Mapping[Hashable, Names]
Blocks: TypeAlias = tuple[tuple[str, tuple[Hashable, ...]], ...]


def as_names(argument: str, value: Names | None) -> tuple[Hashable, ...]:
    """Read one column's name, or several."""
    if value is None:
        return ()
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return (value,)
    names = tuple(sorted(value, key=str) if isinstance(value, Set) else value)
    if not all(isinstance(name, Hashable) for name in names):
        raise DataError(f"{argument}= takes the name of a column, or a flat list of names.")
    return names


def as_blocks(mediators: Mediators, ordered: bool) -> Blocks:
    """Read the mediators as named blocks of columns."""
    if ordered and isinstance(mediators, set | frozenset):
        raise DataError("A set has no order. With ordered=True, give the mediators as a list.")
    if isinstance(mediators, Mapping):
        blocks = tuple((str(name), as_names("mediators", columns)) for name, columns in mediators.items())
    else:
        blocks = tuple((str(name), (name,)) for name in as_names("mediators", mediators))
    if not blocks or not all(columns for _, columns in blocks):
        raise DataError("mediators= is empty, or has an empty block. Name at least one column in each.")
    return blocks


def one_or_listed(argument: str, value: Names | None) -> tuple[Hashable, ...]:
    """Read one name or level, which may be a tuple, or else a list of them."""
    if value is None:
        return ()
    is_one = isinstance(value, Hashable) and not isinstance(value, frozenset | range | Iterator)
    found = (value,) if is_one else as_names(argument, value)
    if not found or None in found:
        raise DataError(f"{argument}= is empty, or holds None. Name at least one, or leave it out.")
    return tuple(dict.fromkeys(map(as_label, found)))


def check_present(needed: Iterable[Hashable], available: Iterable[Hashable]) -> None:
    """Refuse data that lack a column, or have it twice."""
    counts = Counter(iter(available))
    for name in needed:
        if name not in counts:
            hint = "Give several columns in a list. " if isinstance(name, tuple) else ""
            raise DataError(
                f"There is no column {quoted(name)}. {hint}{suggestion(name, counts)}",
                "unknown_column",
                [name],
            )
        if counts[name] > 1:
            raise DataError(
                f"{counts[name]} columns are named {quoted(name)}. Rename or drop the extra.",
                "unknown_column",
                [name],
            )


def columns_of(outcome: Hashable) -> tuple[Hashable, ...]:
    """Give an outcome's column, and any column of events or denominator."""
    if isinstance(outcome, Ratio):
        return Numerator(outcome.numerator, outcome.denominator), Denominator(outcome.denominator)
    return (outcome.time, outcome._ending) if isinstance(outcome, Survival) else (outcome,)


def _own_columns(outcome: Hashable) -> list[Hashable]:
    """List those that can have no other role."""
    return [source_of(name) for name in columns_of(outcome) if not isinstance(name, Denominator)]


@dataclass(frozen=True)
class Roles(Stored):
    """The columns of an analysis."""

    outcome: Hashable
    """A column, a `Ratio` or a `Survival`."""
    treatment: Hashable
    """A column, or a `Dose`."""
    blocks: Blocks
    covariates: tuple[Hashable, ...] = ()
    ordered: bool = False
    weights: Hashable | None = None
    cluster: tuple[Hashable, ...] = ()
    treated: tuple[Hashable, ...] = ()
    control: tuple[Hashable, ...] = ()
    missing: str = "raise"
    by: tuple[Hashable, ...] = ()
    strata: Hashable | None = None
    counts: Hashable | None = None
    arms: tuple[tuple[Hashable, ...], ...] = ()
    """The levels of every treated arm, if others than `treated` count among the rows."""
    further: tuple[Hashable, ...] = ()
    """Outcomes that share the first one's weights."""
    spare: tuple[Hashable, ...] = ()
    """Columns that only some of several analyses use. A gap or a fault in one must not stop the rest."""
    keeps_levels: bool = False
    """Whether the treatment's levels are a column too, so that those within an arm can be told apart."""
    within: Hashable | None = None
    units: Units | None = field(default=None, compare=False)
    """With `within`, once they have been read."""
    fills: tuple[tuple[Hashable, Hashable], ...] | None = field(default=None, compare=False)
    """With missing='indicator', once the rows have been read: what stands in each covariate's gaps."""
    learner: str | None = None
    """The caller's own, in words."""
    predicted: tuple[Predicted, ...] = field(default=(), compare=False)
    """Its columns, which come after all the others."""

    def __post_init__(self) -> None:
        if self.ordered not in (True, False):
            raise DataError(
                f"ordered={self.ordered!r} is not allowed. Give True or False, and list the mediators in "
                "order."
            )
        one_of("missing", self.missing, ("raise", "drop", "weight", "indicator"))
        for argument in ("outcome", "treatment", "weights", "strata", "counts", "within"):
            if not isinstance(value := getattr(self, argument), Hashable):
                hint = " For several, use mediate_each." if argument == "outcome" else ""
                raise DataError(
                    f"{argument}= takes the name of one column, not a {type(value).__name__}.{hint}"
                )
        levels = Counter([*self.control, *(level for arm in self.arms or [self.treated] for level in arm)])
        if twice := [level for level, count in levels.items() if count > 1]:
            raise DataError(f"treated= and control= name {twice[0]!r} twice. Put each level in one arm.")
        if self.exposure.dose and levels:
            raise DataError("A Dose has no arms. Leave out treated= and control=, or name the bare column.")
        if self.within is not None and self.within in self.covariates:
            raise DataError(
                f"within={self.within!r} already removes all that is fixed about a unit. Take it out of "
                "covariates=."
            )
        self._check_one_role_each()

    def _check_one_role_each(self) -> None:
        seen: dict[Hashable, str] = {}
        first = _own_columns(self.outcome)
        roles = list(zip(first, ("the outcome", "the event"), strict=False))
        later = {name: None for outcome in self.further for name in _own_columns(outcome)}
        roles += [(name, "an outcome") for name in later if name not in first]
        roles += [
            (self.exposure.column, "the treatment"),
            *((name, "a mediator") for name in self.mediators),
        ]
        # These are all fixed before treatment, so one column may serve as several of them.
        background = dict.fromkeys(self.by, "a grouping column") | dict.fromkeys(self.cluster, "the cluster")
        background |= {self.strata: "the strata", self.weights: "the weights", self.within: "the unit"}
        background |= dict.fromkeys(self.covariates, "a covariate")
        for name, role in [*roles, *background.items(), (self.counts, "the counts")]:
            if name in seen and name is not None:
                raise DataError(
                    f"Column {quoted(name)} is named as {seen[name]} and as {role}. Name it once.",
                    "invalid_argument",
                    [name],
                )
            seen[name] = role

    @property
    def survival(self) -> Survival | None:
        """The outcome, if it is a censored time."""
        return self.outcome if isinstance(self.outcome, Survival) else None

    @property
    def ratio(self) -> Ratio | None:
        """The outcome, if it is one sum over another."""
        return self.outcome if isinstance(self.outcome, Ratio) else None

    @cached_property
    def exposure(self) -> Exposure:
        """The treatment, as one of its two kinds."""
        if isinstance(self.treatment, Dose):
            return Dosed(self.treatment)
        return Arms(self.treatment, self.treated, self.arms)

    @cached_property
    def mediators(self) -> tuple[Hashable, ...]:
        """Every mediator, in order."""
        return tuple(name for _, columns in self.blocks for name in columns)

    @property
    def indicators(self) -> tuple[IsMissing, ...]:
        """Of the covariates' gaps, where those are a state of their own."""
        return tuple(IsMissing(name) for name, _ in self.fills or ())

    @cached_property
    def unit_means(self) -> tuple[UnitMean, ...]:
        """The means by unit that stand beside the covariates."""
        own = {self.exposure.column, *self.covariates, *self.indicators, *self.mediators}
        return () if self.units is None else tuple(name for name in self.units.means if name.column in own)

    @cached_property
    def stages(self) -> dict[Hashable, int]:
        """For each column that terms are made of, the first basis that holds it."""
        first = (*self.covariates, *self.indicators, *self.unit_means, *self.exposure.in_basis)
        later = {
            name: j if self.ordered else 1 for j, (_, block) in enumerate(self.blocks, 1) for name in block
        }
        return dict.fromkeys(first, 0) | later | {name: name.stage for name in self.predicted}

    @property
    def last_stage(self) -> int:
        """The basis that holds every mediator."""
        return len(self.blocks) if self.ordered else 1

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns that the core reads, in its order."""
        outcomes = [name for outcome in (self.outcome, *self.further) for name in columns_of(outcome)]
        levels = [TreatmentLevel(self.treatment)] if self.keeps_levels else []
        units = [UnitCode(self.within)] if self.units is not None and self.units.have_effects else []
        read = (name for name in self.stages if not isinstance(name, Predicted))
        return tuple(dict.fromkeys([outcomes[0], *read, *levels, *units, *outcomes, *self.predicted]))

    @property
    def is_staggered(self) -> bool:
        """Whether the study is a staggered panel or a stepped wedge."""
        return self.units is not None and self.units.is_staggered

    @property
    def unit_column(self) -> int | None:
        """The number of the column of the units' codes, if there is one."""
        return next((i for i, name in enumerate(self.columns) if isinstance(name, UnitCode)), None)

    @property
    def level_columns(self) -> tuple[int, ...]:
        """The number of the column of the treatment's levels, if there is one."""
        return self.numbers([TreatmentLevel(self.treatment)]) if self.keeps_levels else ()

    def numbers(self, names: Iterable[Hashable]) -> tuple[int, ...]:
        """Give the places of some names among `columns`."""
        return tuple(map(self.columns.index, names))

    def with_levels_kept(self) -> Roles:
        """Keep the treatment's levels if some arm holds several."""
        is_merged = any(len(arm) > 1 for arm in (self.control, self.treated, *self.arms))
        return self if is_merged == self.keeps_levels else replace(self, keeps_levels=is_merged)

    def stage_of(self, column: int) -> int:
        """Give the first basis that holds one of `columns`."""
        return self.stages[self.columns[column]]

    @cached_property
    def outline(self) -> Outline:
        """What the questions need."""
        return Outline(
            sections=tuple(range(self.exposure.sections)),
            worlds=self.exposure.worlds,
            dose=next(iter(self.numbers(self.exposure.in_basis)), None),
            mediators=self.numbers(self.mediators),
            stages=tuple(self.stages[name] for name in self.mediators),
            paths=self.paths,
            level_columns=self.level_columns,
        )

    @cached_property
    def may_have_gaps(self) -> tuple[Hashable, ...]:
        """The columns in which a missing value does not leave its row out."""
        if self.missing == "indicator" and self.fills is None:
            return (*self.spare, *self.covariates)
        if self.missing != "weight":
            return self.spare
        outcomes = [one for one in (self.outcome, *self.further) if not isinstance(one, Survival)]
        return (*self.spare, *(name for one in outcomes for name in columns_of(one)), *self.mediators)

    @property
    def paths(self) -> tuple[str, ...]:
        """The names of the ordered blocks, if they are ordered."""
        return tuple(name for name, _ in self.blocks) if self.ordered else ()

    @cached_property
    def needed(self) -> tuple[Hashable, ...]:
        """Every column that is read."""
        extra = [
            name
            for name in (self.weights, *self.cluster, self.strata, self.counts, self.within)
            if name is not None
        ]
        return tuple(dict.fromkeys([self.exposure.column, *map(source_of, self.columns), *extra, *self.by]))
