"""Opens what version 0.1 stored.

It knew one question, with two arms. Its links and means were both numbered 2·stage + arm, which
is the order in which `natural` lists them.
"""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from .._core import Summary
from .._data.input.codes import Ends
from .._data.input.part import Subset
from .._data.input.survey import Survey
from .._data.sources.partitions import Stamp
from .._engine.fit import Solution
from .._engine.request import cells_of, encode_cell, encode_plan
from .._spec.plan import Question
from .._spec.questions import natural
from .._spec.roles import Roles
from .._storage import Fields, migration

_NEVER = 2**32 - 1
"""The stage that the core gives the outcome."""


@migration("Roles", 1)
def _roles(fields: Fields) -> None:
    for name in ("cluster", "treated", "control"):
        fields[name] = () if fields[name] is None else (fields[name],)


@migration("Settings", 1)
def _settings(fields: Fields) -> None:
    fields["balance"] = "exact"


@migration("Part", 1)
def _part(fields: Fields) -> None:
    fields["sizes"] = fields.pop("counts")


@migration("Survey", 1)
def _survey(fields: Fields) -> None:
    fields["by_section"] = tuple(tuple(Summary(*arm) for arm in arms) for arms in fields.pop("by_arm"))
    fields["sections"] = tuple(Summary(*arm) for arm in fields.pop("arms"))
    fields["sizes"] = tuple(int(arm.count) for arm in fields["sections"])
    fields["ends"] = (Ends(),) * len(fields["kinds"])


@migration("ParquetSource", 1)
def _parquet(fields: Fields) -> None:
    fields["subset"] = Subset(fields.pop("group"))


@migration("Partitions", 1)
def _partitions(fields: Fields) -> None:
    fields["is_fused"] = True


@migration("DaskSource", 1)
def _dask(fields: Fields) -> None:
    fields["subset"] = Subset(fields.pop("group"))
    fields["stamps"] = tuple(map(Stamp, fields.pop("digests")))


def _model(old: dict[str, Any], survey: Survey, roles: Roles, question: Question) -> dict[str, Any]:
    def size(sections: tuple[int, ...]) -> dict[str, float]:
        weights = Summary.merged([survey.sections[section] for section in sections])
        effective = weights.count / (1 + weights.squares / weights.count / weights.mean**2)
        return {"people": weights.count, "mass": weights.count * weights.mean, "effective": effective}

    design, count = old["basis"]["design"], len(question.links)
    del design["weight_scale"]
    design["variables"][0]["stage"] = _NEVER
    design["cells"] = [
        encode_cell(cell) | {"size": size(cell.sections)} for cell in cells_of(question.links, 2)
    ]
    return {
        "basis": old["basis"],
        "plan": encode_plan(roles, question.links, [question]),
        "views": [[]] * count,
        "weightings": [{"distance": old["distance"], "softness": 0}] * count,
        "coefficients": old["coefficients"],
        "prior": None,
        "variance": old["variance"],
        "strata": [],
        "clusters": survey.n_clusters,
    }


def _findings(fields: Fields, model: dict[str, Any], survey: Survey) -> dict[str, Any]:
    def diagnostics(link: int, old: dict[str, Any] | None) -> dict[str, Any] | None:
        # The sum of the negative weights was not kept, so any at all still draw their warning.
        return old and old | {
            "people": survey.people[link % 2],
            "negative_mass": 1e300 * bool(old["n_negative"]),
        }

    return {
        "diagnostics": [diagnostics(*entry) for entry in enumerate(fields.pop("diagnostics"))],
        "overlaps": [{"by_chance": False}] * len(model["coefficients"]),
        "weightings": model["weightings"],
        "failures": [failure | {"link": failure["calibration"]} for failure in fields.pop("failures")],
        "late_gain": 0,
        "deviation": model["basis"]["design"]["variables"][0]["deviation"],
    }


@migration("Fit", 1)
def _fit(fields: Fields) -> None:
    survey = fields["source"].survey
    roles = fields["roles"]
    settings = fields["settings"]
    estimates = fields.pop("estimates")
    question = natural(roles, settings.population)
    keys = fields.pop("cluster_keys")
    sums = fields.pop("cluster_sums")
    model = _model(json.loads(fields.pop("model")), survey, roles, question)
    fields["solution"] = Solution(
        question=question,
        model=json.dumps(model),
        findings=json.dumps(_findings(fields, model, survey)),
        variance=settings.variance,
        means=estimates.values,
        covariance=estimates.within,
        cluster_keys=keys,
        cluster_sums=sums.reshape(-1, len(question.means)) * math.sqrt(len(keys) / max(len(keys) - 1, 1)),
        stratum_sums=np.zeros((0, len(question.means))),
        **{name: fields.pop(name) for name in ("terms", "added", "abandoned", "dropped", "passes")},
    )
