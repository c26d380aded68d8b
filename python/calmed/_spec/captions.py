"""The caller's own words for columns, arms and effects, in plots and reports."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from .._errors import DataError, quoted, suggestion
from .derived import Derived, Predicted
from .measures import Dose, Ratio, Survival

Labels: TypeAlias = Mapping[Any, str] | None


@dataclass(frozen=True)
class Captions:
    """Gives a name's label, or else its own text."""

    labels: Mapping[str, str] = field(default_factory=dict)
    """By the text of each name, since a block and a level are known only by that."""

    @classmethod
    def of(cls, labels: Labels, known: Iterable[Hashable]) -> Captions:
        """Refuse a label for something that the result does not have."""
        if labels is None:
            return cls()
        if not isinstance(labels, Mapping) or not all(isinstance(text, str) for text in labels.values()):
            raise DataError("labels= takes a dict from names to text, such as {'m': 'Mood'}.")
        names = dict.fromkeys(map(str, known))
        for name in labels:
            if str(name) not in names:
                raise DataError(
                    f"labels= names {quoted(name)}, which is no column, arm, group or effect of this result. "
                    f"{suggestion(name, names)}",
                    "unknown_column",
                    [name],
                )
        return cls({str(name): text for name, text in labels.items()})

    def __contains__(self, name: object) -> bool:
        return str(name) in self.labels

    def __call__(self, name: object) -> str:
        """Name something."""
        if name in self or not self.labels or isinstance(name, Predicted):
            return self.labels.get(str(name), str(name))
        if isinstance(name, Dose | Derived):
            return str(replace(name, column=self(name.column)))
        if isinstance(name, Ratio):
            return f"{self(name.numerator)} / {self(name.denominator)}"
        if isinstance(name, Survival):
            return str(replace(name, time=self(name.time), event=self(name.event)))
        return str(name)
