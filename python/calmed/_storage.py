"""The pickled form of results.

A pickle names only `restore`, and gives each object as a kind, a format number and a dict of
fields. Classes can therefore move between modules. A change to the fields, or to the core's JSON
model, must raise `FORMAT` and add a migration to `restore`.
"""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

from ._errors import DataError

FORMAT = 1

_KINDS: dict[str, type[Stored]] = {}


class Stored:
    """A dataclass that pickles in the stored format."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        _KINDS.setdefault(cls.__name__, cls)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}
        return restore, (type(self).__name__, FORMAT, fields)


def restore(kind: str, version: int, fields: dict[str, Any]) -> Stored:
    """Rebuild a pickled object."""
    if version > FORMAT:
        raise DataError(f"This result was saved by a newer calmed, in format {version}. Upgrade to open it.")
    return _KINDS[kind](**fields)
