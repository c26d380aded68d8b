"""How a warning about a fit is declared: its code and severity stand beside its wording."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

from .._engine.fit import Fit
from .._errors import Check, Severity, quoted
from .._spec.derived import source_of
from .._spec.roles import Roles, columns_of
from .study import Study


def _columns_in(message: str, roles: Roles) -> Iterator[Hashable]:
    """A message names its columns in single quotes."""
    if quoted(roles.outcome) in message:
        yield from map(source_of, columns_of(roles.outcome))
    yield from (name for name in roles.needed if quoted(name) in message)


class Sign(NamedTuple):
    """One kind of warning. Programs rely on its code."""

    code: str
    severity: Severity
    words: Callable[[Study], Iterable[str]]

    def of(self, study: Study) -> Check | None:
        """Give the one warning of this kind, if the study of one fit has it."""
        if not (message := " ".join(self.words(study))):
            return None
        columns = tuple(dict.fromkeys(_columns_in(message, study.fit.roles)))
        return Check(self.code, message, columns, self.severity)


def sign(code: str, severity: Severity = "caution") -> Callable[[Callable[[Fit], Iterable[str]]], Sign]:
    """Declare a function that words a warning, or else yields nothing."""
    return lambda words: Sign(code, severity, lambda study: words(study.fit))


def effects_sign(code: str, severity: Severity) -> Callable[[Callable[[Study], Iterable[str]]], Sign]:
    """Declare one that reads the effects too."""
    return lambda words: Sign(code, severity, words)
