"""Which level of the treatment is which arm."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

from .._errors import DataError, counted, listed, quoted
from .._roles import Roles

ARMS = ("control", "treated")
LEFT_OUT = -1
MAX_LEVELS = 1000

_WORDS = {"yes": 1, "no": 0, "true": 1, "false": 0, "treated": 1, "control": 0, "1": 1, "0": 0}


def arm_of(level: Hashable, roles: Roles) -> int:
    """Place a level without seeing the others, as each part of a stream must."""
    if roles.treated is None and roles.control is None:
        if isinstance(level, str):
            return _WORDS.get(level.strip().casefold(), LEFT_OUT)
        return 1 if level == 1 else 0 if level == 0 else LEFT_OUT
    if level == roles.treated or level == roles.control:
        return int(level == roles.treated)
    return 0 if roles.control is None else 1 if roles.treated is None else LEFT_OUT


def check_levels(levels: Mapping[Hashable, int], roles: Roles) -> None:
    """Refuse a coding that all the data together show to be ambiguous."""
    column = f"The treatment {quoted(roles.treatment)}"
    found = f"{counted(len(levels), 'level')}: {listed(sorted(levels, key=str))}"
    if len(levels) == 1:
        raise DataError(f"{column} has only {found}. Both a treated and a control arm are needed.")
    for argument in ARMS:
        named = getattr(roles, argument)
        if named is not None and named not in levels:
            raise DataError(f"{argument}={named!r} matches no row. {column} has {found}.")
    if roles.treated is not None and roles.control is not None:
        return
    if roles.treated is None and roles.control is None:
        spellings = {level.strip().casefold() if isinstance(level, str) else level for level in levels}
        if len(spellings) == 2 and {arm_of(level, roles) for level in levels} == {0, 1}:
            return
    elif len(levels) == 2:
        return
    if len(levels) == 2:
        raise DataError(f"{column} has {found}. Say which is the treated one with treated=.")
    raise DataError(
        f"{column} has {found}. Name the two to compare with treated= and control=, or recode it."
    )
