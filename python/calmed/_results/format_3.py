"""Opens what version 0.3 stored."""

from __future__ import annotations

from .._storage import Fields, migration
from .pooled import Pooled
from .result import Result


@migration("Groups", 3)
def _groups(fields: Fields) -> None:
    each = fields.pop("_fits").items()
    fields["_results"] = {key: (Result if len(fits) == 1 else Pooled)._of(fits) for key, fits in each}
