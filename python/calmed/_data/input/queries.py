"""Whether a lazy frame gives its rows in the same order every time."""

from __future__ import annotations

import re
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import pandas as pd

QueryKind: TypeAlias = Literal["ordered", "unordered"]

_QUOTED = re.compile(r'"[^"]*"')
_REORDERS = re.compile(
    r"(?:JOIN|GROUP.BY|AGGREGATE|UNIQUE|DISTINCT|SORT BY|ORDER.BY|TOP.N|SAMPLE|PIVOT|WINDOW|UNION.*false)"
    r"(?! ?\[[^\]]*maintain_order: true)|\.(?:shuffle|sample|unique)\(",
    re.IGNORECASE,
)
"""The steps in a plan of Polars or DuckDB that promise no order, even among ties."""


def query_kind(data: Any) -> QueryKind | None:
    """Read a lazy frame's plan. Any other data are no query."""
    if isinstance(data, pd.DataFrame) or not isinstance(
        nw.from_native(data, pass_through=True), nw.LazyFrame
    ):
        return None
    native = nw.to_native(data, pass_through=True)
    plan = native.explain() if hasattr(native, "explain") else None
    is_ordered = isinstance(plan, str) and not _REORDERS.search(_QUOTED.sub("", plan))
    return "ordered" if is_ordered else "unordered"
