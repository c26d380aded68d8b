"""The two kinds of treatment, arms and a dose, and what differs between them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

from .._errors import DataError, listed
from .measures import Dose


class World(NamedTuple):
    """The rows that show life under control or under treatment, and the shift in their dose."""

    section: int
    shift: float = 0


@dataclass(frozen=True)
class Arms:
    """A treatment whose levels sort the rows into sections. The controls come first."""

    column: Hashable
    treated: tuple[Hashable, ...]
    arms: tuple[tuple[Hashable, ...], ...]
    """As in `Roles`."""

    dose: ClassVar[None] = None
    remedies: ClassVar[tuple[str, ...]] = ()
    """What to change in it where no weights exist."""
    in_basis: ClassVar[tuple[Hashable, ...]] = ()
    """Each arm has weights of its own, so no term holds the treatment."""

    @property
    def sections(self) -> int:
        """How many the rows are sorted into."""
        return 1 + max(len(self.arms), 1)

    @property
    def worlds(self) -> tuple[World, World]:
        """Under control, and under treatment."""
        return World(0), World(1 + self.arms.index(self.treated) if self.arms else 1)

    @property
    def compared(self) -> list[int]:
        """The sections of those worlds."""
        return [world.section for world in self.worlds]

    def rows(self, section: int) -> str:
        """Name a section, as in "the treated arm"."""
        if self.arms and section:
            return f"arm of level {listed(self.arms[section - 1])}"
        return f"{self.state(section)} arm"

    def state(self, section: int, has_outcome: bool = False) -> str:
        """Say what a cell's rows are, as in "being treated"."""
        arm = "treated" if section else "control"
        if self.arms and section:
            arm = listed(self.arms[section - 1], quote=False)
        return f"{arm} and observed" if has_outcome else arm

    def worlds_in_words(self, label: Callable[[object], str]) -> dict[str, str]:
        """Complete "the mean ..." for each world."""
        treated = listed(map(label, self.treated), quote=False) if self.arms else "treatment"
        return {"treated": f"under {treated}", "control": "under control"}

    def require_arms(self, sequel: str) -> None:
        """Do nothing, since it has them."""

    def check_population(self, population: str) -> None:
        """Accept any."""


@dataclass(frozen=True)
class Dosed:
    """A treatment that is a quantity. Everyone is in one section, and it has all that `Arms` has."""

    dose: Dose

    remedies: ClassVar[tuple[str, ...]] = ("a smaller shift",)
    sections: ClassVar[int] = 1

    @property
    def column(self) -> Hashable:
        """Of the doses."""
        return self.dose.column

    @property
    def in_basis(self) -> tuple[Hashable, ...]:
        """The weights shift the dose, and so must balance it."""
        return (self.column,)

    @property
    def worlds(self) -> tuple[World, World]:
        """With the doses as they are, and as they would be."""
        return World(0), World(0, float(self.dose.shift))

    @property
    def compared(self) -> list[int]:
        """The one section of both worlds."""
        return [0]

    def rows(self, section: int) -> str:
        """Name that section."""
        return "sample"

    def state(self, section: int, has_outcome: bool = False) -> str:
        """Say what sets a cell's rows apart from the rest of it."""
        return "observed"

    def worlds_in_words(self, label: Callable[[object], str]) -> dict[str, str]:
        """Complete "the mean ..." for each world."""
        return {"treated": f"with {label(self.dose)}", "control": f"with {label(self.column)} as it is"}

    def require_arms(self, sequel: str) -> None:
        """Refuse what only arms can give. `sequel` goes on from "A Dose has no arms"."""
        raise DataError(f"A Dose has no arms{sequel}", "not_applicable")

    def check_population(self, population: str) -> None:
        """Refuse one that is defined by arms."""
        if population == "overlap":
            raise DataError(
                "population='overlap' is for arms. Who could have had a shifted dose depends on the dose "
                "that they had, so leaving them out would select on the treatment. Choose a smaller shift, "
                "or cut the dose into arms.",
                "not_applicable",
            )
        if population != "all":
            raise DataError(
                f"population={population!r} has no meaning for a Dose, which everyone has. Keep the rows "
                "that you mean, or use mediate_by.",
                "not_applicable",
            )


Exposure: TypeAlias = Arms | Dosed
