"""How many streamed rows may be held at once."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterator

from ..._errors import DataError
from ..._spec.labels import in_order
from ..._spec.roles import Roles
from ..input.profile import Profile
from .scratch import spare_disk

_TIMES_ON_DISK = 10
"""Derived: by default that is 2 GB, which an ordinary machine's cache of files can hold."""


def memory_budget() -> float:
    """Give the bytes of columns that may be read once and kept."""
    text = os.environ.get("CALMED_MEMORY_MB", "200")
    if not text.isdecimal():
        raise DataError(f"CALMED_MEMORY_MB is {text!r}. Set it to a whole number of megabytes.")
    return int(text) * 1e6


def disk_budget() -> float:
    """Give the bytes of columns that may be decoded once and kept in a temporary file."""
    return min(_TIMES_ON_DISK * memory_budget(), spare_disk())


def plan_groups(
    profile: Profile, roles: Roles, most: float = math.inf
) -> tuple[list[list[Hashable]], list[Hashable]]:
    """Pack subgroups into batches that fit the budget, and list those that alone do not."""
    room = memory_budget() / (8 * len(roles.needed))
    keys = in_order(profile.groups)

    def batches() -> Iterator[list[Hashable]]:
        batch: list[Hashable] = []
        rows = 0
        for key in (key for key in keys if profile.groups[key] <= room):
            if rows + profile.groups[key] > room or len(batch) >= most:
                yield batch
                batch = []
                rows = 0
            batch.append(key)
            rows += profile.groups[key]
        yield batch

    return list(filter(None, batches())), [key for key in keys if profile.groups[key] > room]
