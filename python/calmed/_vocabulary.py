"""Translates between the names of terms and the core's numbering of them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

from ._core import MAX_TERMS
from ._errors import DataError, quoted, suggestion
from ._input.part import Levels
from ._roles import Roles
from ._terms import Basis, Polynomial, Terms

Factor: TypeAlias = dict[str, Any]
"""A variable as the core names it: {"Value": column}, {"Level": [column, code]}, and so on."""

_POWER = re.compile(r"\s*(?:\^|\*\*)\s*(\d{1,9})")
_TIMES = re.compile(r"\s*\*\s*")


def column_of(factor: Factor) -> int:
    """Give the number of a factor's column."""
    (where,) = factor.values()
    return int(where[0] if isinstance(where, list) else where)


def _escaped(name: Hashable) -> str:
    text = str(name)
    return f"`{text.replace('`', '``')}`" if re.search(r"[*^\[\]`]|^(asinh|log)\(|^\s|\s$|^$", text) else text


class Vocabulary:
    """The names of one data set's variables."""

    def __init__(self, roles: Roles, levels: Levels) -> None:
        self.roles, self.levels = roles, levels

    def _factor(self, factor: Factor, escape: bool = True) -> str:
        spell = _escaped if escape else str
        column = spell(self.roles.columns[column_of(factor)])
        match factor:
            case {"Level": [index, code]}:
                return f"{column}[{spell(self.levels[index][code])}]"
            case {"Value": _}:
                return column
        return f"{next(iter(factor)).lower()}({column})"

    def name(self, term: Sequence[Factor]) -> str:
        """Name a product of factors."""
        powers = ((name, len(list(run))) for name, run in itertools.groupby(map(self._factor, term)))
        return "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers)

    def request(self, basis: Basis, known: Levels) -> object:
        """Ask the core for a basis, whose terms may name any of the `known` levels."""

        def recoded(factor: Factor) -> Factor:
            if "Level" not in factor:
                return factor
            index, code = factor["Level"]
            own, level = self.levels[index], known[index][code]
            return {"Level": [index, own.index(level) if level in own else -1]}

        def read(texts: Sequence[str], mediators: bool) -> list[list[Factor]]:
            return [list(map(recoded, term)) for text in texts for term in whole._parse(text, mediators)]

        if isinstance(basis, Terms):
            whole = Vocabulary(self.roles, known)
            covariates, joint = read(basis.covariates, mediators=False), read(basis.joint, mediators=True)
            return {"Named": {"covariates": covariates, "joint": joint}}
        if basis == "auto":
            return "Automatic"
        chosen = basis if isinstance(basis, Polynomial) else Polynomial(1)
        return {"Polynomial": {"degree": chosen.degree, "interactions": bool(chosen.interactions)}}

    @cached_property
    def _meanings(self) -> dict[str, list[Factor]]:
        """What each name stands for, longest name first. A category stands for any of its levels."""
        meanings: dict[str, list[Factor]] = {}
        for escape, (index, levels) in itertools.product((False, True), list(enumerate(self.levels))[1:]):
            name = self.roles.columns[index]
            factors: list[Factor] = [{"Level": [index, code]} for code in range(len(levels))]
            whole = factors[1:] if levels else [{"Value": index}]
            for factor in factors or [{"Asinh": index}, {"Log": index}]:
                meanings[self._factor(factor, escape)] = [factor]
            meanings[_escaped(name) if escape else str(name)] = meanings[f"`{name}`"] = whole
        return dict(sorted(meanings.items(), key=lambda entry: -len(entry[0])))

    def _readings(self, text: str) -> Iterator[list[list[Factor]]]:
        """Yield each way to read `text`. Known names are matched whole, so they may hold any sign."""
        for name in (name for name in self._meanings if text.startswith(name)):
            power = _POWER.match(text, len(name))
            head = [self._meanings[name]] * (min(int(power[1]), MAX_TERMS) if power else 1)
            rest = text[power.end() if power else len(name) :]
            if not rest:
                yield head
            elif times := _TIMES.match(rest):
                yield from (head + tail for tail in self._readings(rest[times.end() :]))

    def _parse(self, text: str, mediators: bool) -> list[list[Factor]]:
        reading = next(self._readings(text.strip()), None)
        if reading is None:
            words = (word.strip() for word in re.split(r"\*|\^\s*\d+", text))
            unknown = next((word for word in words if word and word not in self._meanings), text)
            raise DataError(
                f"Term {quoted(text)} cannot be read: {quoted(unknown)} is no covariate, mediator or level "
                f"in the data. {suggestion(unknown, (name for name in self._meanings if name[:1] != '`'))}"
            )
        if math.prod(map(len, reading)) > MAX_TERMS:
            raise DataError(
                f"Term {quoted(text)} stands for more than {MAX_TERMS:,} terms. Name single levels."
            )
        if not mediators and any(
            self.roles.stages[column_of(factor)] for factors in reading for factor in factors
        ):
            raise DataError(f"Term {quoted(text)} involves a mediator. Move it to Terms(joint=...).")
        return [list(term) for term in itertools.product(*reading)]
