"""The links of each estimand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .plan import Cell, Gaps, Held, Link, Question, SecondParent, links_of
from .roles import Roles


def _gap(taken: str, subtracted: str) -> dict[str, float]:
    return {taken: 1.0, subtracted: -1.0}


_FOUR_MEANS = ("y11", "y10", "y01", "y00")
_TWO_DECOMPOSITIONS = {
    "total": _gap("y11", "y00"),
    "nie": _gap("y11", "y10"),
    "nde": _gap("y10", "y00"),
    "pie": _gap("y01", "y00"),
    "tde": _gap("y11", "y01"),
}


def _worlds(roles: Roles) -> tuple[tuple[Cell, float], tuple[Cell, float]]:
    """Give the cell that shows life under control and under treatment, and the shift in its dose."""
    if roles.dose is not None:
        return (Cell((0,)), 0), (Cell((0,)), float(roles.dose.shift))
    return (Cell((0,)), 0), (Cell((roles.treated_section,)), 0)


def _known_by(roles: Roles, gaps: Gaps, stage: int) -> Gaps:
    """Give the mediators that a link's rows must have: those of its stage, and those that come next."""
    return tuple(gap for gap in gaps if roles.stage_of(gap[0]) <= stage + 1)


def _followed(roles: Roles, gaps: Gaps, end: Link, stage: int) -> Link:
    """Carry a chain on to `stage`. At each wave, those who stay are matched on all that was seen before."""
    for wave in range(end.stage + 1, stage + 1):
        if (known := _known_by(roles, gaps, wave)) != end.cell.complete:
            end = Link(replace(end.cell, complete=known), wave, end)
    return end


def _own_links(roles: Roles, gaps: Gaps, stage: int) -> list[Link]:
    """Give the links that stand for the population in each world, on rows with the mediators of `stage`."""
    known = _known_by(roles, gaps, 0)
    firsts = (Link(replace(cell, complete=known), 0, shift=shift) for cell, shift in _worlds(roles))
    return [_followed(roles, gaps, first, stage - 1) for first in firsts]


def _as_parent(own: Link, roles: Roles) -> Link | None:
    """Give one of those links, unless it is the population itself, with its doses as they are."""
    return None if roles.dose is not None and own == Link(Cell((0,)), 0) else own


def _for_attrition(end: Link, last_stage: int) -> Link:
    """End a chain on the rows that have an outcome, matched on all that is known of the others."""
    cell = replace(end.cell, has_outcome=True)
    return replace(end, cell=cell) if end.stage == last_stage else Link(cell, last_stage, end)


def _drawing(roles: Roles, gaps: Gaps, worlds: tuple[int, int], stage: int, drawn: tuple[int, ...]) -> Link:
    """Give the link for one world, with some mediators distributed as in another."""
    own, other = (_own_links(roles, gaps, stage)[world] for world in worlds)
    own_shift, other_shift = (_worlds(roles)[world][1] for world in worlds)
    rest = tuple(column for column in roles.numbers(roles.mediators) if column not in drawn)
    second = SecondParent(_as_parent(own, roles), (*rest, *roles.level_columns), drawn)
    cell = replace(own.cell, complete=_known_by(roles, gaps, stage))
    return Link(cell, stage, _as_parent(other, roles), own_shift - other_shift, second=second)


def _crossed(roles: Roles, gaps: Gaps, a: int, stage: int) -> Link:
    """Give the link for treatment `a`, with the mediators up to `stage` as in the other world."""
    link = _drawing(roles, gaps, (a, 1 - a), stage, roles.numbers(roles.mediators))
    # A merged arm keeps its own levels. A dose that is shifted there and back is the dose as it is, which
    # the first parent would show only if the basis were closed under the shift.
    needs_second = roles.keeps_levels or (roles.dose is not None and a == 0)
    return _followed(roles, gaps, link if needs_second else replace(link, second=None), roles.last_stage)


def natural(roles: Roles, population: str, has_attrition: bool = False, gaps: Gaps = ()) -> Question:
    """Ask for the natural direct and indirect effects, and for those of any ordered paths."""
    worlds = _worlds(roles)
    paths = roles.paths
    everyone = Cell(tuple(range(roles.sections)))
    target = {"untreated": worlds[0][0], "treated": worlds[1][0]}.get(population, everyone)
    means = dict(zip(("y00", "y11"), _own_links(roles, gaps, roles.last_stage), strict=True))
    # From yaa, each further block of mediators is as it would be in the other world.
    ways: list[list[str]] = [["y00"], ["y11"]]
    for stage in range(1, roles.last_stage + 1):
        for a in (0, 1):
            name = f"y{a}{1 - a}" + ("" if stage == roles.last_stage else f"_through_{paths[stage - 1]}")
            means[name] = _crossed(roles, gaps, a, stage)
            ways[a].append(name)
    effects = dict(_TWO_DECOMPOSITIONS)
    effects |= {f"nie_via_{path}": _gap(*ways[1][j : j + 2]) for j, path in enumerate(paths)}
    effects |= {f"pie_via_{path}": _gap(ways[0][j + 1], ways[0][j]) for j, path in enumerate(paths)}
    if has_attrition:
        means = {name: _for_attrition(end, roles.last_stage) for name, end in means.items()}
    crossed = tuple(means)[2:]
    baselines = {} if roles.dose is None else dict.fromkeys(crossed, "y00")
    return Question(
        target, links_of(means.values()), means, _FOUR_MEANS, crossed, effects, "natural", (), baselines
    )


def controlled(roles: Roles, earlier: Question, held: Held, levels: Held) -> Question:
    """Ask for the effect with mediators held at some values. Those among `levels` narrow the cell."""
    stage = max(roles.stage_of(column) for column, _ in held)
    means = {name: earlier.means[name] for name in ("y00", "y11")}
    for a, own in enumerate(_own_links(roles, earlier.gaps, stage)):
        cell = replace(own.cell, equal=levels, complete=_known_by(roles, earlier.gaps, stage))
        end = Link(cell, stage, _as_parent(own, roles), held=held)
        end = _followed(roles, earlier.gaps, end, roles.last_stage)
        means[f"y{a}m"] = _for_attrition(end, roles.last_stage) if means["y00"].cell.has_outcome else end
    cde = _gap("y1m", "y0m")
    less_cde = _gap("y0m", "y1m")
    effects = {"total": earlier.effects["total"], "cde": cde, "eliminated": _gap("y11", "y00") | less_cde}
    if len(held) == len(roles.mediators):
        means |= {name: earlier.means[name] for name in ("y01", "y10")}
        effects |= {
            "reference_interaction": _gap("y10", "y00") | less_cde,
            "mediated_interaction": _gap("y11", "y10") | _gap("y00", "y01"),
            "pie": earlier.effects["pie"],
        }
    crossed = tuple(means)[2:]
    baselines = {}
    if roles.dose is not None:
        # Every effect that holds one of the two controlled means holds their difference.
        crossed = tuple(name for name in crossed if name != "y0m")
        baselines = dict.fromkeys(crossed, "y00") | {"y1m": "y0m"}
    links = links_of(means.values())
    return Question(
        earlier.population, links, means, ("y1m", "y0m"), crossed, effects, "controlled", held, baselines
    )


def interventional(roles: Roles, earlier: Question, drawn: tuple[int, ...]) -> Question:
    """Ask for the effects if some mediators were drawn from their distribution given the covariates."""
    means = {}
    for a, b in ((0, 0), (1, 1), (0, 1), (1, 0)):
        end = _drawing(roles, earlier.gaps, (a, b), roles.last_stage, drawn)
        means[f"y{a}{b}"] = (
            _for_attrition(end, roles.last_stage) if earlier.means["y00"].cell.has_outcome else end
        )
    effects = dict(_TWO_DECOMPOSITIONS)
    return Question(
        earlier.population,
        links_of(means.values()),
        means,
        _FOUR_MEANS,
        (),
        effects,
        "interventional",
        drawn=drawn,
    )


def remainder(earlier: Question, shares: Sequence[Question]) -> Question:
    """Ask for what the mediators' own shares leave of their joint indirect effect."""
    means = {name: earlier.means[name] for name in ("y00", "y11", "y10")}
    of_shares: dict[str, float] = {}
    for number, share in enumerate(shares):
        means |= {f"{name}_of_{number}": share.means[name] for name in ("y11", "y10")}
        of_shares |= _gap(f"y11_of_{number}", f"y10_of_{number}")
    joint = earlier.effects["nie"]
    left = joint | {name: -times for name, times in of_shares.items()}
    effects = {"joint": joint, "shares": of_shares, "remainder": left}
    return Question(earlier.population, links_of(means.values()), means, (), (), effects, "interventional")
