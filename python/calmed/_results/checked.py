"""The warnings of any result."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection
from typing import Self

import pandas as pd

from .._errors import Check, warn
from .._output.report import Reported


class Checked(Reported):
    """A result that lists its warnings."""

    @property
    @abstractmethod
    def _checks(self) -> tuple[Check, ...]: ...

    def _with_checks(self) -> Self:
        """Find the warnings now, and keep them."""
        _ = self._checks
        return self

    def _warned(self, given: Collection[str] = ()) -> Self:
        """Raise the warnings, but for the codes that have been `given` already."""
        for check in self._checks:
            if check.code not in given:
                warn(check)
        return self

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning about the data or the result, the gravest first."""
        return tuple(check.message for check in self._checks)

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each of `warnings`, with its ``code``, ``severity``, ``columns`` and ``message``.

        A severity is "grave", "caution" or "note". A note is listed here, but is not raised as a warning.
        """
        return pd.DataFrame(self._checks, columns=Check._fields)[["code", "severity", "columns", "message"]]

    def _plain_checks(self) -> dict[str, object]:
        return {"warnings": self.warnings, "checks": [check._asdict() for check in self._checks]}
