"""Names the columns that a fit learned, and places them in later data."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

from .._core import Cell
from .._core import LearnedColumn as FoundColumn
from .._core import Learner as FoundLearner
from .._data.input.part import Levels
from .._errors import DataError, quoted
from .._spec.roles import Roles
from .._spec.terms import LearnedColumn, Learner


def _described(
    column: FoundColumn, inputs: Sequence[Hashable], roles: Roles, levels: Levels, cells: Sequence[Cell]
) -> LearnedColumn:
    mediators = [name for name in inputs[: column.inputs] if name in roles.mediators]
    given = ""
    sources = "covariates"
    if mediators:
        is_all = roles.stages[mediators[-1]] == roles.last_stage
        which = "mediators" if is_all else f"mediators up to {mediators[-1]}"
        given = f" | {which}"
        sources = f"covariates and {which}"
    if column.cell is None:
        target = str(roles.columns[column.column or 0])
        if column.level is not None:
            target = f"{target}[{levels[column.column or 0][column.level]}]"
        if column.function == "Start":
            name = f"normal_score({target})"
            meaning = f"the normal score of {target}"
        elif column.function == "Fitted":
            name = f"fitted({target}{given})"
            meaning = f"{target}, as a regression on {sources} and any trees predict it"
        elif column.function == "Chance":
            name = f"chance({target}{given})"
            meaning = f"the chance of {target}, by logistic regression on the dose, {sources}"
        elif column.arm is None:
            name = f"learned({target}{given})"
            meaning = f"{target}, as trees predict it from {sources}"
        else:
            arm = roles.exposure.state(column.arm)
            name = f"learned_effect({target}, {arm}{given})"
            meaning = f"the change in {target} from being {arm}, as trees predict it from {sources}"
        return LearnedColumn(name, meaning, column.inputs)
    cell = cells[column.cell]
    arm = roles.exposure.state(cell.sections[0], cell.has_outcome)
    if column.function == "Trees":
        name = f"learned({arm}{given})"
        meaning = f"being {arm}, as trees predict it from {sources}"
    elif column.function == "LogChance":
        name = f"log_chance({arm}{given})"
        meaning = f"log chance of being {arm}, given {sources}"
    else:
        name = f"score_hinge({arm}{given}, {column.knot:g})"
        meaning = f"bend at {column.knot:g} SD in the score for being {arm}"
    return LearnedColumn(name, meaning, column.inputs)


def named_learner(found: FoundLearner, roles: Roles, levels: Levels, cells: Sequence[Cell]) -> Learner:
    """Put what the core learned in the caller's words."""
    numbers = [number for number in found.inputs if number is not None]
    inputs = tuple(roles.columns[number] for number in numbers)
    columns: list[LearnedColumn] = []
    seen = Counter[str]()
    for column in found.columns:
        one = _described(column, inputs, roles, levels, cells)
        # A column that is both a denominator and a mediator is learned twice.
        seen[one.name] += 1
        columns.append(
            one if seen[one.name] == 1 else replace(one, name=f"{one.name[:-1]}, {seen[one.name]})")
        )
    return Learner(
        json=found.json,
        inputs=inputs,
        levels=tuple(levels[number] for number in numbers),
        columns=tuple(columns),
    )


def encode_learner(learner: Learner, roles: Roles, levels: Levels) -> dict[str, object]:
    """Tell the core where each input is now, and which code each of its levels had."""
    placements: list[dict[str, object]] = []
    for name, earlier in zip(learner.inputs, learner.levels, strict=True):
        if name not in roles.stages:
            placements.append({"column": None, "codes": []})
            continue
        column = roles.columns.index(name)
        if bool(earlier) != bool(levels[column]):
            raise DataError(
                f"Column {quoted(name)} was {'a category' if earlier else 'a number'} when this basis was "
                "learned, and is not now. Give it that type again, or use basis='auto'.",
                "column_type",
                [name],
            )
        codes = {level: code for code, level in enumerate(earlier)}
        placements.append({"column": column, "codes": [codes.get(level) for level in levels[column]]})
    return {"learner": json.loads(learner.json), "placements": placements}
