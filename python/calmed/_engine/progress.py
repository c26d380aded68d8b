"""The progress bar."""

from __future__ import annotations

import contextlib
import sys
import time
from types import TracebackType
from typing import Any

from .._spec.settings import Progress

_DELAY_SECONDS = 2.0
"""Work that ends sooner than this needs no bar."""


def _is_watched() -> bool:
    # A host may have closed stderr, or put a logger in its place.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


class ProgressBar:
    """A progress bar. With "auto" it appears only on long work, in a terminal or notebook."""

    def __init__(
        self, progress: Progress, label: str, unit: str = "passes", total: int | None = None
    ) -> None:
        self.is_automatic = progress == "auto"
        delay = _DELAY_SECONDS if self.is_automatic else 0
        self.due = time.monotonic() + delay if progress and sys.stderr is not None else None
        self.label = label
        self.unit = unit
        self.total = total
        self.done = self.rows = 0
        self.bar: Any = None

    def __enter__(self) -> ProgressBar:
        self.show(0)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self.bar is not None:
            self.bar.close()

    def show(self, done: int) -> None:
        """Show that `done` units are finished."""
        self.done = done
        if self.due is None or time.monotonic() < self.due:
            return
        if self.bar is None:
            if self.is_automatic and not _is_watched():
                self.due = None
                return
            from tqdm.auto import tqdm

            self.bar = tqdm(
                desc=self.label, total=self.total, initial=done, unit=f" {self.unit}", leave=False, miniters=0
            )
        if self.rows:
            self.bar.set_postfix_str(f"{self.rows:,} rows read", refresh=False)
        self.bar.update(done - self.bar.n)

    def read(self, rows: int) -> None:
        """Count rows read from a stream."""
        self.rows += rows
        self.show(self.done)

    def poll(self, passes: int, replicates: int) -> None:
        """Take the core's counts."""
        self.show(
            {"passes": passes, "replicates": replicates, "imputations": replicates}.get(self.unit, self.done)
        )
