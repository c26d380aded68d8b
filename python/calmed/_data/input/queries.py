"""Whether the data are a query, whose rows may come in another order each time that it is run."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd


def is_query(data: Any) -> bool:
    """Notice a lazy frame. Its order depends on the engine's settings too, so no plan is trusted."""
    return not isinstance(data, pd.DataFrame) and isinstance(
        nw.from_native(data, pass_through=True), nw.LazyFrame
    )
