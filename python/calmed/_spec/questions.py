"""The links of each estimand."""

from __future__ import annotations

from dataclasses import replace

from .plan import Cell, Held, Link, Question, links_of
from .roles import Roles


def _gap(taken: str, subtracted: str) -> dict[str, float]:
    return {taken: 1.0, subtracted: -1.0}


def _worlds(roles: Roles) -> tuple[tuple[Cell, float], tuple[Cell, float]]:
    """Give the cell that shows life under control and under treatment, and the shift in its dose."""
    if roles.dose is not None:
        return (Cell((0,)), 0), (Cell((0,)), float(roles.dose.shift))
    return (Cell((0,)), 0), (Cell((roles.treated_section,)), 0)


def _for_attrition(end: Link, last_stage: int) -> Link:
    """End a chain on the rows that have an outcome, matched on all that is known of the others."""
    cell = replace(end.cell, has_outcome=True)
    return replace(end, cell=cell) if end.stage == last_stage else Link(cell, last_stage, end)


def natural(roles: Roles, population: str, has_attrition: bool = False) -> Question:
    """Ask for the natural direct and indirect effects, and for those of any ordered paths."""
    worlds = _worlds(roles)
    paths = roles.paths
    everyone = Cell(tuple(range(roles.sections)))
    own = [Link(cell, 0, shift=shift) for cell, shift in worlds]
    target = {"all": everyone, "untreated": worlds[0][0], "treated": worlds[1][0]}[population]
    means = {"y00": own[0], "y11": own[1]}
    # From yaa, each further block of mediators is as it would be in the other world.
    ways: list[list[str]] = [["y00"], ["y11"]]
    for stage in range(1, roles.last_stage + 1):
        for a, (cell, shift) in enumerate(worlds):
            name = f"y{a}{1 - a}" + ("" if stage == roles.last_stage else f"_through_{paths[stage - 1]}")
            is_dose_as_it_is = roles.dose is not None and a == 1
            parent = None if is_dose_as_it_is else own[1 - a]
            means[name] = Link(cell, stage, parent, shift - worlds[1 - a][1])
            ways[a].append(name)
    effects = {
        "total": _gap("y11", "y00"),
        "nie": _gap("y11", "y10"),
        "nde": _gap("y10", "y00"),
        "pie": _gap("y01", "y00"),
        "tde": _gap("y11", "y01"),
    }
    effects |= {f"nie_via_{path}": _gap(*ways[1][j : j + 2]) for j, path in enumerate(paths)}
    effects |= {f"pie_via_{path}": _gap(ways[0][j + 1], ways[0][j]) for j, path in enumerate(paths)}
    if has_attrition:
        means = {name: _for_attrition(end, roles.last_stage) for name, end in means.items()}
    shown = ("y11", "y10", "y01", "y00")
    crossed = tuple(means)[2:]
    return Question(target, links_of(means.values()), means, shown, crossed, effects, "natural")


def controlled(roles: Roles, earlier: Question, held: Held, levels: Held) -> Question:
    """Ask for the effect with mediators held at some values. Those among `levels` narrow the cell."""
    stage = max(roles.stage_of(column) for column, _ in held)
    means = {name: earlier.means[name] for name in ("y00", "y11")}
    for a, (cell, shift) in enumerate(_worlds(roles)):
        parent = None if roles.dose is not None and a == 0 else Link(cell, 0, shift=shift)
        end = Link(replace(cell, equal=levels), stage, parent, held=held)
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
    links = links_of(means.values())
    crossed = tuple(means)[2:]
    return Question(earlier.population, links, means, ("y1m", "y0m"), crossed, effects, "controlled", held)
