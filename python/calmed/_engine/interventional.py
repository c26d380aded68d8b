"""Adds to a fit each mediator's own share."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

from .._errors import CalmedError
from .._spec.questions import interventional, remainder
from .estimate import judged
from .fit import Fit
from .further import ask, first_hand


def _label(name: str, block: Sequence[Hashable]) -> Hashable:
    """A block of one mediator is named by its text, but the caller knows the column's own label."""
    return block[0] if len(block) == 1 and name == str(block[0]) else name


def shares(fit: Fit) -> tuple[dict[Hashable, Fit | CalmedError], Fit]:
    """Estimate each block of mediators' interventional effects, and what they leave of the joint effect."""
    roles = first_hand(fit, "interventional").roles
    blocks = {_label(name, block): roles.numbers(block) for name, block in roles.blocks}
    questions = [interventional(roles.outline, fit.question, drawn) for drawn in blocks.values()]
    *each, left = ask(fit, [*questions, remainder(fit.question, questions)], blocks=list(blocks.values()))
    found: dict[Hashable, Fit | CalmedError] = {}
    for key, own in zip(blocks, each, strict=True):
        try:
            found[key] = judged(replace(own, group=key))
        except CalmedError as error:
            found[key] = error._copied()
    return found, left
