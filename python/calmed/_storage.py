"""The pickled form of results.

A pickle names only `restore`, and gives each object as a kind, a format number and a dict of
fields. Classes can therefore move between modules. A change to the fields, or to the core's JSON,
must raise `FORMAT` and register a migration.
"""

from __future__ import annotations

import copyreg
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import numpy as np

from ._core import Cell, Link, SecondParent, Summary
from ._errors import DataError

FORMAT = 4

Fields: TypeAlias = dict[str, Any]

_Change: TypeAlias = Callable[[Fields], None]

_RENAMED = {"Survey": "Profile"}
"""The kinds of earlier formats whose class now has another name."""
_ARGUMENTS: dict[type, tuple[str, ...]] = {
    kind: tuple(inspect.signature(kind).parameters) for kind in (Summary, Cell, Link, SecondParent)
}
"""The core's own classes that are stored, each with the arguments that make one."""
_KINDS: dict[str, Callable[..., object]] = {kind.__name__: kind for kind in _ARGUMENTS}
_MIGRATIONS: dict[tuple[str, int], _Change] = {}


class Stored:
    """A dataclass that pickles in the stored format."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        _KINDS.setdefault(cls.__name__, getattr(cls, "_restored", cls))

    def _stored(self) -> Fields:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (type(self).__name__, FORMAT, self._stored())


def migration(kind: str, version: int) -> Callable[[_Change], _Change]:
    """Register a function that changes fields in format `version` into those of the next."""
    return lambda change: _MIGRATIONS.setdefault((kind, version), change)


def restore(kind: str, version: int, fields: Fields) -> object:
    """Rebuild a pickled object. The objects among its fields have been rebuilt already."""
    if version > FORMAT:
        raise DataError(f"This result was saved by a newer calmed, in format {version}. Upgrade to open it.")
    for step in range(version, FORMAT):
        _MIGRATIONS.get((kind, step), lambda _: None)(fields)
    return _KINDS[_RENAMED.get(kind, kind)](**{name: _aligned(value) for name, value in fields.items()})


def _aligned(value: Any) -> Any:
    """Copy arrays that the core could not read. A pickle's buffers may lie at any address."""
    if type(value) is tuple and value and isinstance(value[0], np.ndarray):
        return tuple(map(_aligned, value))
    return value.copy() if isinstance(value, np.ndarray) and not value.flags.aligned else value


def fields_of(value: object) -> Fields:
    """Give the arguments that would make one of the core's objects again."""
    return {name: getattr(value, name) for name in _ARGUMENTS[type(value)]}


for _kind in _ARGUMENTS:
    copyreg.pickle(_kind, lambda value: (restore, (type(value).__name__, FORMAT, fields_of(value))))
