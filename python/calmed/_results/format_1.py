"""Opens what version 0.1 stored.

It knew one question, with two arms. Its links and means were both numbered 2·stage + arm.
Everything is written out here as format 2 had it, so that no later change to a question alters it.
"""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from .._core import Summary
from .._data.input.codes import Ends
from .._data.input.part import Subset
from .._data.input.profile import Profile
from .._data.sources.partitions import Stamp
from .._storage import Fields, migration, restore

_NEVER = 2**32 - 1
"""The stage that the core gives the outcome."""
_CELLS = ((0, 1), (0,), (1,))
"""The sections of each cell: everyone, the controls and the treated."""
_POPULATIONS = {"all": 0, "untreated": 1, "treated": 2}


def _built(kind: str, **fields: Any) -> Any:
    return restore(kind, 2, fields)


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
def _profile(fields: Fields) -> None:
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


def _question(paths: tuple[str, ...], population: str) -> Any:
    cells = [_built("Cell", sections=sections, has_outcome=False, equal=()) for sections in _CELLS]

    def link(arm: int, stage: int, parent: object) -> Any:
        return _built("Link", cell=cells[1 + arm], stage=stage, parent=parent, shift=0, held=())

    means = {"y00": link(0, 0, None), "y11": link(1, 0, None)}
    for stage, suffix in enumerate([*(f"_through_{path}" for path in paths[:-1]), ""], 1):
        means[f"y01{suffix}"] = link(0, stage, means["y11"])
        means[f"y10{suffix}"] = link(1, stage, means["y00"])
    names = tuple(means)
    pairs = {
        "total": ("y11", "y00"),
        "nie": ("y11", "y10"),
        "nde": ("y10", "y00"),
        "pie": ("y01", "y00"),
        "tde": ("y11", "y01"),
    }
    pairs |= {f"nie_via_{path}": (names[2 * j + 1], names[2 * j + 3]) for j, path in enumerate(paths)}
    pairs |= {f"pie_via_{path}": (names[2 * j + 2], names[2 * j]) for j, path in enumerate(paths)}
    return _built(
        "Question",
        population=cells[_POPULATIONS[population]],
        links=tuple(means.values()),
        means=means,
        shown=("y11", "y10", "y01", "y00"),
        confounded=names[2:],
        effects={name: {taken: 1.0, subtracted: -1.0} for name, (taken, subtracted) in pairs.items()},
        needed=("nde", "tde"),
        held=(),
    )


def _plan(count: int, population: str) -> dict[str, Any]:
    def link(stage: int, arm: int) -> dict[str, Any]:
        return {"cell": 1 + arm, "stage": stage, "parent": 1 - arm if stage else None, "view": []}

    return {
        "population": _POPULATIONS[population],
        "links": [link(*divmod(number, 2)) for number in range(count)],
        "means": [{"link": number, "is_confounded": number >= 2} for number in range(count)],
    }


def _model(old: dict[str, Any], profile: Profile, population: str) -> dict[str, Any]:
    def size(sections: tuple[int, ...]) -> dict[str, float]:
        weights = Summary.merged([profile.sections[section] for section in sections])
        effective = weights.count / (1 + weights.squares / weights.count / weights.mean**2)
        return {"people": weights.count, "mass": weights.count * weights.mean, "effective": effective}

    design = old["basis"]["design"]
    count = len(old["coefficients"])
    del design["weight_scale"]
    design["variables"][0]["stage"] = _NEVER
    design["cells"] = [
        {"sections": sections, "conditions": [], "size": size(sections)} for sections in _CELLS
    ]
    return {
        "basis": old["basis"],
        "plan": _plan(count, population),
        "views": [[]] * count,
        "weightings": [{"distance": old["distance"], "softness": 0}] * count,
        "coefficients": old["coefficients"],
        "prior": None,
        "variance": old["variance"],
        "strata": [],
        "clusters": profile.n_clusters,
    }


def _findings(fields: Fields, model: dict[str, Any], profile: Profile) -> dict[str, Any]:
    def diagnostics(link: int, old: dict[str, Any] | None) -> dict[str, Any] | None:
        # The sum of the negative weights was not kept, so any at all still draw their warning.
        return old and old | {
            "people": profile.people[link % 2],
            "negative_mass": 1e300 * bool(old["n_negative"]),
        }

    return {
        "diagnostics": [diagnostics(*entry) for entry in enumerate(fields.pop("diagnostics"))],
        "overlaps": [{"by_chance": False}] * len(model["coefficients"]),
        "weightings": model["weightings"],
        "failures": [failure | {"link": failure["calibration"]} for failure in fields.pop("failures")],
        "deviation": model["basis"]["design"]["variables"][0]["deviation"],
    }


@migration("Fit", 1)
def _fit(fields: Fields) -> None:
    profile = fields["source"].profile
    settings = fields["settings"]
    estimates = fields.pop("estimates")
    question = _question(fields["roles"].paths, settings.population)
    keys = fields.pop("cluster_keys")
    sums = fields.pop("cluster_sums")
    model = _model(json.loads(fields.pop("model")), profile, settings.population)
    fields["solution"] = _built(
        "Solution",
        question=question,
        model=json.dumps(model),
        findings=json.dumps(_findings(fields, model, profile)),
        variance=settings.variance,
        means=estimates.values,
        covariance=estimates.within,
        cluster_keys=keys,
        cluster_sums=sums.reshape(-1, len(question.means)) * math.sqrt(len(keys) / max(len(keys) - 1, 1)),
        stratum_sums=np.zeros((0, len(question.means))),
        **{name: fields.pop(name) for name in ("terms", "added", "abandoned", "dropped", "passes")},
    )
