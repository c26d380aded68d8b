"""Translates between the names of terms and the core's numbering of them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from .._core import FEW_LEVELS, MAX_DEGREE, MAX_TERMS, Factor
from .._data.input.part import Levels
from .._errors import DataError, quoted, suggestion
from .._spec.captions import Captions
from .._spec.derived import UnitMean
from .._spec.roles import Roles
from .._spec.terms import Learner

_POWER = re.compile(r"\s*(?:\^|\*\*)\s*(\d{1,9})")
_TIMES = re.compile(r"\s*\*\s*")
_KNOT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*\)")
_AWKWARD = re.compile(r"[*^\[\]`]|^(asinh|log|step|hinge|mean|share)\(|^\s|\s$|^$")
_LEARNED = re.compile(r"\s*(fitted|chance|learned|learned_effect|normal_score|log_chance|score_hinge)\(")
_KNOTTED = ("Step", "Hinge")
OF_UNITS = ("LogShare", "UnitEffect")
"""The kinds of factor that the core makes of the units, for each fit anew."""
_SHOWN = 60
"""A message quotes this much of a term."""

Encoded: TypeAlias = dict[str, int | tuple[int, float]]
"""A variable as a request names it: {"Value": column}, {"Level": [column, code]}, and so on."""


class Variable(NamedTuple):
    """A factor of a term, in the caller's own words."""

    kind: str
    column: Hashable
    at: Hashable = None
    """A level, a knot, or the number of a learned column."""


def _escaped(name: Hashable) -> str:
    text = str(name)
    # A unit's mean keeps the plain spelling, and a caller's column of that name is the one to be quoted.
    awkward = _AWKWARD.search(f"_{text}" if isinstance(name, UnitMean) else text)
    return f"`{text.replace('`', '``')}`" if awkward else text


def _spelt(variable: Variable, escape: bool = True) -> str:
    kind, column, at = variable
    spell = _escaped if escape else str
    if kind in ("Learned", *OF_UNITS):
        return str(column)
    if kind == "Level":
        return f"{spell(column)}[{spell(at)}]"
    if kind in _KNOTTED:
        return f"{kind.lower()}({spell(column)},{'' if at is None else f' {at!r}'.removesuffix('.0') + ')'}"
    return spell(column) if kind == "Value" else f"{kind.lower()}({spell(column)})"


class TermNames:
    """The names of one data set's variables."""

    def __init__(
        self, roles: Roles, levels: Levels, learner: Learner | None = None, label: Captions | None = None
    ) -> None:
        self.roles = roles
        self.levels = levels
        self.learner = learner
        self.label = label or Captions()

    @cached_property
    def _learned(self) -> list[Variable]:
        columns = () if self.learner is None else self.learner.columns
        return [Variable("Learned", column.name, number) for number, column in enumerate(columns)]

    def columns(self, variable: Variable) -> Sequence[Hashable]:
        """List the columns that a variable is made from."""
        if self.learner is None or variable.kind != "Learned":
            return [variable.column]
        return self.learner.inputs[: self.learner.columns[self._learned.index(variable)].inputs]

    def variable(self, factor: Factor) -> Variable:
        """Put one of the core's factors in the caller's words."""
        if factor.kind in OF_UNITS:
            what = "log_share_of_arm" if factor.kind == "LogShare" else "effect_of_unit"
            return Variable(factor.kind, f"{what}({self.roles.within}, {factor.at + 1:g})")
        if factor.column is None:
            return self._learned[int(factor.at)]
        at = self.levels[factor.column][int(factor.at)] if factor.kind == "Level" else factor.at
        return Variable(factor.kind, self.roles.columns[factor.column], at)

    def _shown(self, variable: Variable) -> str:
        if variable.column not in self.label:
            return _spelt(variable)
        return _spelt(variable._replace(column=self.label(variable.column)), escape=False)

    def product(self, variables: Sequence[Variable]) -> str:
        """Name a product of variables."""
        if len(variables) == 1:
            return self._shown(variables[0])
        powers = ((name, len(list(run))) for name, run in itertools.groupby(map(self._shown, variables)))
        return "*".join(name if power == 1 else f"{name}^{power}" for name, power in powers)

    def name(self, term: Sequence[Factor]) -> str:
        """Name a product of the core's factors."""
        return self.product(list(map(self.variable, term)))

    @cached_property
    def _codes(self) -> dict[Hashable, tuple[int, dict[Hashable, int]]]:
        columns = enumerate(zip(self.roles.columns, self.levels, strict=True))
        return {
            name: (index, {level: code for code, level in enumerate(own)}) for index, (name, own) in columns
        }

    def encoded(self, term: Iterable[Variable]) -> list[Encoded] | None:
        """Put a term in the core's words, unless it needs a column that this analysis lacks."""
        factors: list[Encoded] = []
        for variable in term:
            kind, column, at = variable
            if any(name not in self.roles.stages for name in self.columns(variable)):
                return None
            if kind == "Learned":
                factors.append({kind: self._learned.index(variable)})
                continue
            index, codes = self._codes[column]
            detail = codes.get(at, -1) if kind == "Level" else at
            factors.append({kind: (index, detail) if isinstance(detail, int | float) else index})
        return factors

    @cached_property
    def _meanings(self) -> dict[str, list[Variable]]:
        """What each name stands for. A category stands for any of its levels."""
        meanings: dict[str, list[Variable]] = {}
        for escape, name in itertools.product((False, True), self.roles.stages):
            levels = [Variable("Level", name, level) for level in self._codes[name][1]]
            for variable in levels or [Variable(kind, name) for kind in ("Asinh", "Log", *_KNOTTED)]:
                meanings[_spelt(variable, escape)] = [variable]
            whole = levels[1:] if levels else [Variable("Value", name)]
            meanings[_escaped(name) if escape else str(name)] = whole
            meanings.setdefault(f"`{name}`", whole)
        return meanings | {str(variable.column): [variable] for variable in self._learned}

    @cached_property
    def _lengths(self) -> list[int]:
        return sorted(set(map(len, self._meanings)), reverse=True)

    def _heads(self, text: str, start: int) -> Iterator[tuple[list[list[Variable]], int]]:
        """Yield each way to read a factor, the longest first. A known name may hold any sign."""
        for end in (start + length for length in self._lengths if start + length <= len(text)):
            if (meaning := self._meanings.get(text[start:end])) is None:
                continue
            if meaning and meaning[0].kind in _KNOTTED:
                if not (knot := _KNOT.match(text, end)):
                    continue
                meaning = [meaning[0]._replace(at=float(knot[1]))]
                end = knot.end()
            power = _POWER.match(text, end)
            yield (
                [meaning] * (min(int(power[1]), MAX_DEGREE + 1) if power else 1),
                power.end() if power else end,
            )

    def knowing_levels_in(self, texts: Sequence[str]) -> TermNames:
        """Let the terms of an earlier fit name levels that these data lack. No row has them."""
        levels = list(self.levels)
        for column, name in enumerate(self.roles.columns):
            if not levels[column]:
                continue
            pattern = re.compile(rf"(?:^|\*){re.escape(_escaped(name))}\[(?:`((?:[^`]|``)*)`|([^\]`]*))\]")
            named = (
                plain or ticked.replace("``", "`")
                for text in texts
                for ticked, plain in pattern.findall(text)
            )
            present = set(map(str, levels[column]))
            levels[column] += tuple(dict.fromkeys(level for level in named if level not in present))
        return TermNames(self.roles, tuple(levels), self.learner)

    def lacks_share(self, text: str) -> bool:
        """Say whether a term is a unit's share of a level that has none here."""
        return self.roles.within is not None and text.startswith("share(") and self._reading(text) is None

    def is_left_to_unit_effects(self, text: str) -> bool:
        """Say whether a term holds a unit's mean of a mediator or a large category, as in release 0.3."""
        if self.roles.within is None:
            return False
        columns = zip(self.roles.columns, self.levels, strict=True)
        names = [name for name, own in columns if name in self.roles.mediators or len(own) > FEW_LEVELS]
        is_named = any(f"mean({name})" in text or f"share({name} = " in text for name in names)
        return is_named and self._reading(text) is None

    def _reading(self, text: str) -> list[list[Variable]] | None:
        pending = [(list[list[Variable]](), 0)]
        seen = set()
        while pending:
            read, start = pending.pop()
            if (start == len(text) and read) or len(read) > MAX_DEGREE:
                return read
            for head, end in reversed(list(self._heads(text, start))):
                times = _TIMES.match(text, end)
                after = (
                    end if end == len(text) else times.end() if times and times.end() < len(text) else None
                )
                if after is not None and after not in seen:
                    seen.add(after)
                    pending.append((read + head, after))
        return None

    def parse(self, text: str, mediators: bool) -> list[tuple[Variable, ...]]:
        """Give the terms that a text stands for."""
        reading = self._reading(text.strip())
        shown = quoted(text if len(text) < _SHOWN else f"{text[:_SHOWN]}...")
        if reading is None and _LEARNED.match(text):
            raise DataError(
                f"Term {shown} is a learned column, which its name alone cannot make again. Pass "
                "basis=result.basis itself, which holds it and can be pickled, with any learner= that made "
                "it, or leave the term out.",
                "invalid_term",
            )
        if reading is None:
            words = (word.strip() for word in re.split(r"\*|\^\s*\d+", text))
            unknown = next((word for word in words if word and self._reading(word) is None), text)[:_SHOWN]
            known = (name + " knot)" * name.endswith(",") for name in self._meanings if name[:1] != "`")
            raise DataError(
                f"Term {shown} cannot be read: {quoted(unknown)} is no covariate, mediator or level "
                f"in the data. {suggestion(unknown, known)}",
                "invalid_term",
            )
        if len(reading) > MAX_DEGREE:
            raise DataError(
                f"Term {shown} has more than {MAX_DEGREE} factors, which is the limit. Lower its degree.",
                "invalid_term",
            )
        if math.prod(map(len, reading)) > MAX_TERMS:
            raise DataError(
                f"Term {shown} stands for more than {MAX_TERMS:,} terms. Name single levels.", "invalid_term"
            )
        columns = [name for variables in reading for one in variables for name in self.columns(one)]
        if lacking := [name for name in columns if name not in self.roles.stages]:
            raise DataError(
                f"Term {shown} was learned from {quoted(lacking[0])}, which is no covariate or mediator "
                "here. Name it again, or use basis='auto'.",
                "invalid_term",
            )
        if not mediators and any(self.roles.stages[name] for name in columns):
            raise DataError(f"Term {shown} involves a mediator. Move it to Terms(joint=...).", "invalid_term")
        return list(itertools.product(*reading))
