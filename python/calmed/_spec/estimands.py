"""The kinds of question. Tables, reports and plots learn from these what the effects mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

TOTAL = "total"
PROPORTION = "proportion_mediated"


class Decomposition(NamedTuple):
    """Two effects that add up to the total."""

    direct: str
    indirect: str


class Share(NamedTuple):
    """The effects whose ratio is the proportion mediated."""

    numerator: str
    denominator: str


@dataclass(frozen=True)
class Estimand:
    """What one kind of question is called, and how its effects relate."""

    title: str
    subject: str
    """It completes "Bootstrap of ..."."""
    labels: Mapping[str, str]
    """For each mean and effect. They may name `{treated}`, `{control}` `{held}`, `{drawn}` and `{chosen}`."""
    decompositions: tuple[Decomposition, ...]
    """The usual one comes first. If it has no weights, the next stands in for it."""
    share: Share | None
    indirect_path: str
    """The label of the path through the mediators in a diagram. It may name its `{effect}`."""
    at_risk: str
    """The kind of effect that a sensitivity report reads out."""

    @property
    def direct_effects(self) -> tuple[str, ...]:
        """The direct part of each decomposition."""
        return tuple(one.direct for one in self.decompositions)


_TWO_WAYS = (Decomposition("nde", "nie"), Decomposition("tde", "pie"))
_INDIRECT_SHARE = Share("nie", TOTAL)
_LABELS = {
    "y11": "{treated}",
    "y10": "{treated}, mediators as {control}",
    "y01": "{control}, mediators as {treated}",
    "y00": "{control}",
    TOTAL: "total effect",
    "pie": "pure indirect (ACME {control})",
}

ESTIMANDS = {
    "natural": Estimand(
        title="Calibrated mediation analysis",
        subject="a calibrated mediation analysis",
        labels=_LABELS
        | {
            "nie": "natural indirect (ACME {treated})",
            "nde": "natural direct (ADE {control})",
            "tde": "total direct (ADE {treated})",
            PROPORTION: "proportion mediated (nie / total)",
        },
        decompositions=_TWO_WAYS,
        share=_INDIRECT_SHARE,
        indirect_path="indirect ({effect})",
        at_risk="indirect",
    ),
    "controlled": Estimand(
        title="Calibrated controlled effects",
        subject="calibrated controlled effects",
        labels=_LABELS
        | {
            "y1m": "{treated}, {held}",
            "y0m": "{control}, {held}",
            "cde": "controlled direct",
            "eliminated": "eliminated by holding the mediators (total - cde)",
            "reference_interaction": "interaction alone (nde - cde)",
            "mediated_interaction": "interaction and mediation (nie - pie)",
        },
        decompositions=(Decomposition("cde", "eliminated"),),
        share=None,
        indirect_path="{effect}",
        at_risk="controlled direct",
    ),
    "through": Estimand(
        title="Calibrated effects through chosen mediators",
        subject="calibrated effects through chosen mediators",
        labels={
            "y11": "{treated}",
            "y10": "{treated}, but {chosen} responding as {control}",
            "y01": "{control}, but {chosen} responding as {treated}",
            "y00": "{control}",
            TOTAL: "total effect",
            "nie": "through {chosen} ({treated})",
            "nde": "along the other paths ({chosen} as {control})",
            "pie": "through {chosen} ({control})",
            "tde": "along the other paths ({chosen} as {treated})",
            PROPORTION: "proportion mediated (nie / total)",
        },
        decompositions=_TWO_WAYS,
        share=_INDIRECT_SHARE,
        indirect_path="indirect ({effect})",
        at_risk="indirect",
    ),
    "interventional": Estimand(
        title="Calibrated interventional effects (randomised analogues)",
        subject="calibrated interventional effects",
        labels={
            "y11": "{treated}, {drawn} drawn as {treated}",
            "y10": "{treated}, {drawn} drawn as {control}",
            "y01": "{control}, {drawn} drawn as {treated}",
            "y00": "{control}, {drawn} drawn as {control}",
            TOTAL: "overall effect",
            "nie": "interventional indirect ({treated})",
            "nde": "interventional direct ({drawn} as {control})",
            "pie": "interventional indirect ({control})",
            "tde": "interventional direct ({drawn} as {treated})",
            PROPORTION: "share of the overall effect (nie / total)",
        },
        decompositions=_TWO_WAYS,
        share=_INDIRECT_SHARE,
        indirect_path="interventional indirect ({effect})",
        at_risk="interventional",
    ),
}
"""Stored results hold these keys, so they must not change."""
