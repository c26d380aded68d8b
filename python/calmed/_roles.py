"""Which column plays which part, and which rows count."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from ._errors import DataError, one_of, quoted, suggestion
from ._storage import Stored

Names: TypeAlias = Hashable | Iterable[Hashable]
Mediators: TypeAlias = Names | Mapping[Hashable, Names]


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


def as_blocks(mediators: Mediators, ordered: bool) -> tuple[tuple[str, tuple[Hashable, ...]], ...]:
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


@dataclass(frozen=True)
class Roles(Stored):
    """The columns of an analysis."""

    outcome: Hashable
    treatment: Hashable
    blocks: tuple[tuple[str, tuple[Hashable, ...]], ...]
    covariates: tuple[Hashable, ...]
    ordered: bool
    weights: Hashable | None
    cluster: Hashable | None
    treated: Hashable | None
    control: Hashable | None
    missing: str
    by: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        if self.ordered not in (True, False):
            raise DataError(
                f"ordered={self.ordered!r} is not allowed. Give True or False, and list the mediators in "
                "order."
            )
        one_of("missing", self.missing, ("raise", "drop"))
        for argument in ("outcome", "treatment", "weights", "cluster", "treated", "control"):
            if not isinstance(getattr(self, argument), Hashable):
                what = (
                    "one level of the treatment"
                    if argument in ("treated", "control")
                    else "the name of one column"
                )
                raise DataError(f"{argument}= takes {what}, not a {type(getattr(self, argument)).__name__}.")
        if self.treated is not None and self.treated == self.control:
            raise DataError(f"treated= and control= are both {self.treated!r}. Name two different levels.")
        self._check_one_role_each()

    def _check_one_role_each(self) -> None:
        seen: dict[Hashable, str] = {}
        roles = [(self.outcome, "the outcome"), (self.treatment, "the treatment")]
        roles += [(name, "a mediator") for name in self.mediators]
        # These three are all fixed before treatment, so one column may serve as several of them.
        background = dict.fromkeys(self.by, "a grouping column") | {self.cluster: "the cluster"}
        background |= {self.weights: "the weights"} | dict.fromkeys(self.covariates, "a covariate")
        for name, role in [*roles, *(entry for entry in background.items() if entry[0] is not None)]:
            if name in seen:
                raise DataError(
                    f"Column {quoted(name)} is named as {seen[name]} and as {role}. Name it once."
                )
            seen[name] = role

    @cached_property
    def mediators(self) -> tuple[Hashable, ...]:
        """Every mediator, in order."""
        return tuple(name for _, columns in self.blocks for name in columns)

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns that the core reads, in its order."""
        return (self.outcome, *self.covariates, *self.mediators)

    @cached_property
    def stages(self) -> tuple[int, ...]:
        """For each of `columns`, the first basis that holds it."""
        later = [j if self.ordered else 1 for j, (_, block) in enumerate(self.blocks, 1) for _ in block]
        return (0,) * (1 + len(self.covariates)) + tuple(later)

    @property
    def paths(self) -> tuple[str, ...]:
        """The names of the ordered blocks, if they are ordered."""
        return tuple(name for name, _ in self.blocks) if self.ordered else ()

    @cached_property
    def needed(self) -> tuple[Hashable, ...]:
        """Every column that is read."""
        extra = [name for name in (self.weights, self.cluster) if name is not None]
        return tuple(dict.fromkeys([self.treatment, *self.columns, *extra, *self.by]))

    def check_present(self, available: Iterable[Hashable]) -> None:
        """Refuse data that lack a column, or have it twice."""
        names = list(available)
        for name in self.needed:
            if name not in names:
                raise DataError(f"There is no column {quoted(name)}. {suggestion(name, names)}")
            if names.count(name) > 1:
                raise DataError(
                    f"{names.count(name)} columns are named {quoted(name)}. Rename or drop the extra."
                )
