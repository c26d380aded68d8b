"""Numbers in print, with as many digits as their uncertainty earns."""

from __future__ import annotations

import math


def significant(value: float, digits: int = 3) -> str:
    """Print a number to some significant digits, keeping the zeros among them."""
    if not math.isfinite(value) or value == 0:
        return "NaN" if math.isnan(value) else f"{value + 0.0:g}"
    rounded = f"{value:.{digits - 1}e}"
    power = int(rounded.partition("e")[2])
    return f"{value:,.{max(digits - 1 - power, 0)}f}" if -4 <= power < 9 else rounded


def beside(value: float, error: float) -> str:
    """Print at least three digits of a value, and enough to show two of its standard error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return significant(value)
    return significant(
        value, min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 3), 15)
    )


def interval(low: float, high: float, error: float) -> str:
    """Print confidence limits."""
    return f"[{beside(low, error)}, {beside(high, error)}]"


def p_value(value: float) -> str:
    """Print a p-value, which is never shown as zero."""
    return "<0.0001" if value < 1e-4 else significant(value, 2)


def percent(share: float) -> str:
    """Print a share."""
    return "NaN" if math.isnan(share) else f"{significant(100 * share)}%"
