"""The links of each estimand."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

from .._core import Cell, Link, SecondParent
from .plan import Gaps, Held, Outline, Question, changed, links_of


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


def _known_by(outline: Outline, gaps: Gaps, stage: int) -> Gaps:
    """Give the mediators that a link's rows must have: those of its stage, and those that come next."""
    return tuple(gap for gap in gaps if outline.stage_of(gap[0]) <= stage + 1)


def _followed(outline: Outline, gaps: Gaps, end: Link, stage: int) -> Link:
    """Carry a chain on to `stage`. At each wave, those who stay are matched on all that was seen before."""
    for wave in range(end.stage + 1, stage + 1):
        if (known := _known_by(outline, gaps, wave)) != end.cell.complete:
            end = Link(changed(end.cell, complete=known), wave, end)
    return end


def _own_links(outline: Outline, gaps: Gaps, stage: int) -> list[Link]:
    """Give the links that stand for the population in each world, on rows with the mediators of `stage`."""
    known = _known_by(outline, gaps, 0)
    firsts = (Link(Cell((one.section,), complete=known), 0, shift=one.shift) for one in outline.worlds)
    return [_followed(outline, gaps, first, stage - 1) for first in firsts]


def _as_parent(own: Link, outline: Outline) -> Link | None:
    """Give one of those links, unless it is the population itself, with its doses as they are."""
    return None if own == Link(Cell(outline.sections), 0) else own


def _for_attrition(end: Link, last_stage: int) -> Link:
    """End a chain on the rows that have an outcome, matched on all that is known of the others."""
    cell = changed(end.cell, has_outcome=True)
    return changed(end, cell=cell) if end.stage == last_stage else Link(cell, last_stage, end)


def _moved(
    outline: Outline, gaps: Gaps, end: Link, worlds: tuple[int, int], stage: int, drawn: tuple[int, ...]
) -> Link:
    """Give the link for the first of two worlds, with some mediators as at the `end` of the other."""
    own = _own_links(outline, gaps, stage)[worlds[0]]
    own_shift, other_shift = (outline.worlds[world].shift for world in worlds)
    rest = tuple(column for column in outline.mediators if column not in drawn)
    second = SecondParent(_as_parent(own, outline), (*rest, *outline.level_columns), drawn)
    cell = Cell(own.cell.sections, complete=_known_by(outline, gaps, stage))
    return Link(cell, stage, _as_parent(end, outline), own_shift - other_shift, second=second)


def _mixed(outline: Outline, gaps: Gaps, worlds: Sequence[int]) -> Link:
    """Give the chain in which each block of mediators, and then the outcome, responds to its own world."""
    end = _own_links(outline, gaps, 1)[worlds[0]]
    for stage, (before, now) in enumerate(itertools.pairwise(worlds), 1):
        if now == before:
            end = _followed(outline, gaps, end, stage)
            continue
        end = _moved(outline, gaps, end, (now, before), stage, outline.mediators)
        # A merged arm keeps its own levels. A dose that is shifted there and back is the dose as it is, which
        # the first parent would show only if the basis were closed under the shift.
        if not (outline.level_columns or (outline.dose is not None and now == 0)):
            end = changed(end, second=None)
    return end


def _ended(outline: Outline, earlier: Question, end: Link) -> Link:
    """End a further question's chain as those of the fit end."""
    return _for_attrition(end, outline.last_stage) if earlier.means["y00"].cell.has_outcome else end


@lru_cache
def natural(outline: Outline, population: str, has_attrition: bool = False, gaps: Gaps = ()) -> Question:
    """Ask for the natural direct and indirect effects, and for those of any ordered paths."""
    untreated, treated = (Cell((world.section,)) for world in outline.worlds)
    paths = outline.paths
    everyone = Cell(outline.sections)
    target = {"untreated": untreated, "treated": treated}.get(population, everyone)
    means = dict(zip(("y00", "y11"), _own_links(outline, gaps, outline.last_stage), strict=True))
    # From yaa, each further block of mediators is as it would be in the other world.
    ways: list[list[str]] = [["y00"], ["y11"]]
    for stage in range(1, outline.last_stage + 1):
        for a in (0, 1):
            name = f"y{a}{1 - a}" + ("" if stage == outline.last_stage else f"_through_{paths[stage - 1]}")
            means[name] = _mixed(outline, gaps, [1 - a] * stage + [a] * (outline.last_stage + 1 - stage))
            ways[a].append(name)
    effects = dict(_TWO_DECOMPOSITIONS)
    effects |= {f"nie_via_{path}": _gap(*ways[1][j : j + 2]) for j, path in enumerate(paths)}
    effects |= {f"pie_via_{path}": _gap(ways[0][j + 1], ways[0][j]) for j, path in enumerate(paths)}
    if has_attrition:
        means = {name: _for_attrition(end, outline.last_stage) for name, end in means.items()}
    crossed = tuple(means)[2:]
    baselines = dict.fromkeys(crossed, "y00") if outline.dose is not None else {}
    return Question(
        target, links_of(means.values()), means, _FOUR_MEANS, crossed, effects, "natural", (), baselines
    )


def through(outline: Outline, earlier: Question, stages: tuple[int, ...]) -> Question:
    """Ask for the effect along the paths whose first step is to one of some ordered blocks."""
    means = {name: earlier.means[name] for name in ("y00", "y11")}
    for a, b in ((0, 1), (1, 0)):
        worlds = [b if stage in stages else a for stage in range(1, outline.last_stage + 1)]
        means[f"y{a}{b}"] = _ended(outline, earlier, _mixed(outline, earlier.gaps, [*worlds, a]))
    links = links_of(means.values())
    return Question(
        earlier.population,
        links,
        means,
        _FOUR_MEANS,
        (),
        dict(_TWO_DECOMPOSITIONS),
        "through",
        through=stages,
    )


def _stages_of_holding(outline: Outline, held: Held) -> list[int]:
    """List the stages that need a link: the last, and each that a free mediator follows before the next."""
    stages = sorted({outline.stage_of(column) for column, _ in held})
    free = {outline.stage_of(column) for column in outline.mediators if column not in dict(held)}
    pairs = itertools.pairwise(stages)
    return [*(stage for stage, later in pairs if any(stage < one <= later for one in free)), stages[-1]]


def controlled(outline: Outline, earlier: Question, held: Held, levels: Held) -> Question:
    """Ask for the effect with mediators held at some values. Those among `levels` narrow the cell."""
    gaps = earlier.gaps
    stages = _stages_of_holding(outline, held)
    means = {name: earlier.means[name] for name in ("y00", "y11")}
    for a, end in enumerate(_own_links(outline, gaps, 1)):
        for stage in stages:
            end = _followed(outline, gaps, end, stage - 1)
            so_far = tuple(pair for pair in held if outline.stage_of(pair[0]) <= stage)
            equal = tuple(pair for pair in levels if pair in so_far)
            cell = changed(end.cell, equal=equal, complete=_known_by(outline, gaps, stage))
            end = Link(cell, stage, _as_parent(end, outline), held=so_far)
        means[f"y{a}m"] = _ended(outline, earlier, _followed(outline, gaps, end, outline.last_stage))
    cde = _gap("y1m", "y0m")
    less_cde = _gap("y0m", "y1m")
    effects = {"total": earlier.effects["total"], "cde": cde, "eliminated": _gap("y11", "y00") | less_cde}
    if len(held) == len(outline.mediators):
        means |= {name: earlier.means[name] for name in ("y01", "y10")}
        effects |= {
            "reference_interaction": _gap("y10", "y00") | less_cde,
            "mediated_interaction": _gap("y11", "y10") | _gap("y00", "y01"),
            "pie": earlier.effects["pie"],
        }
    crossed = tuple(means)[2:]
    baselines = {}
    if stages[1:]:
        # The bound on a hidden confounder's bias is that of one link.
        crossed = ()
    elif outline.dose is not None:
        # Every effect that holds one of the two controlled means holds their difference.
        crossed = tuple(name for name in crossed if name != "y0m")
        baselines = dict.fromkeys(crossed, "y00") | {"y1m": "y0m"}
    links = links_of(means.values())
    return Question(
        earlier.population, links, means, ("y1m", "y0m"), crossed, effects, "controlled", held, baselines
    )


def interventional(outline: Outline, earlier: Question, drawn: tuple[int, ...]) -> Question:
    """Ask for the effects if some mediators were drawn from their distribution given the covariates."""
    means = {}
    for a, b in ((0, 0), (1, 1), (0, 1), (1, 0)):
        other = _own_links(outline, earlier.gaps, outline.last_stage)[b]
        means[f"y{a}{b}"] = _ended(
            outline, earlier, _moved(outline, earlier.gaps, other, (a, b), outline.last_stage, drawn)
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
