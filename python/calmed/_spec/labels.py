"""Labels: the values that name an arm, a level, a group, a cluster or a stratum."""

from __future__ import annotations

import datetime as dt
import numbers
from collections.abc import Collection, Hashable, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def as_label(value: Any) -> Any:
    """Give a NumPy scalar as the Python value that it prints as, so that a float32 0.1 is 0.1."""
    if not isinstance(value, np.generic):
        return value
    if isinstance(value, np.datetime64):
        return value.item() if np.datetime_data(value.dtype)[0] == "D" else pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else value.item()


def is_number(label: object) -> bool:
    """Say whether a label is a real number of any type."""
    return isinstance(label, numbers.Real | Decimal)


def _other_forms(label: Any) -> list[object]:
    """List what a label becomes when it passes through floats, or loses its time zone."""
    if isinstance(label, float) and abs(label) < _LARGEST_SINGLE:
        return [float(np.float32(label))]
    if isinstance(label, Decimal):
        return [float(label)]
    if isinstance(label, pd.Period):
        return [label.start_time]
    if isinstance(label, dt.date):
        stamp = pd.Timestamp(label)
        return [stamp.tz_convert(None) if stamp.tzinfo else stamp]
    return [label / dt.timedelta(days=1)] if isinstance(label, dt.timedelta) else []


def is_named(label: Hashable, name: Hashable) -> bool:
    """Say whether a label in the data is the one that the caller means by `name`."""
    if isinstance(label, tuple) and isinstance(name, tuple):
        return len(label) == len(name) and all(map(is_named, label, name))
    name = as_label(name)
    if isinstance(label, Decimal) and not isinstance(name, float):
        return bool(label == name)
    return bool(label == name) or name in _other_forms(label)


def find(name: Hashable, labels: Collection[Hashable]) -> Hashable | None:
    """Give the one label that `name` means, if there is one."""
    # A float32 equals the float that it prints as, but has another hash, so it cannot stand for it.
    if name in (labels if isinstance(labels, Mapping) else set(labels)):
        return name
    found = [] if isinstance(name, str) else [label for label in labels if is_named(label, name)]
    return found[0] if len(found) == 1 else None


def in_order(labels: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """Sort labels, by their text if they cannot be compared."""
    values: list[Any] = list(labels)
    try:
        return tuple(sorted(values))
    except TypeError:
        return tuple(sorted(values, key=repr))
