"""Opens what version 0.2 stored."""

from __future__ import annotations

from .._storage import Fields, migration


@migration("Question", 2)
def _question(fields: Fields) -> None:
    del fields["needed"]
    fields["kind"] = "controlled" if fields["held"] else "natural"


@migration("MemorySource", 2)
@migration("ParquetSource", 2)
@migration("DaskSource", 2)
def _source(fields: Fields) -> None:
    fields["profile"] = fields.pop("survey")
