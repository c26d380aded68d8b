"""Warnings and errors have codes that a job can rely on."""

import json
import pickle
import re
import warnings
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import calmed
from samples import fit, people


def test_a_warning_has_its_row_and_pickles_with_its_code(data):
    with pytest.warns(calmed.CalmedWarning) as caught:
        result = fit(data.assign(school=data.school % 5), cluster="school")
    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert (warning.code, warning.severity, warning.columns) == ("few_clusters", "caution", ("school",))
    assert tuple(result.checks.message) == result.warnings
    stored = json.loads(json.dumps(result.to_dict()))
    assert stored["checks"][0]["code"] == "few_clusters"
    assert stored["version"] == calmed.__version__


def test_an_error_pickles_with_its_code(data):
    with pytest.raises(calmed.DataError) as caught:
        fit(data, outcome="scor")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.columns, str(error)) == ("unknown_column", ("scor",), str(caught.value))


def test_a_test_with_no_effect_raises_no_warning():
    noted = 0
    for seed in range(20):
        data = people(2000, seed)
        data["arm"] = np.random.default_rng(seed).integers(0, 2, len(data))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            noted += "note" in set(fit(data, basis="auto").checks.severity)
    assert noted >= 15


def test_the_manual_lists_every_code():
    package = Path(calmed.__file__).parent
    source = "\n".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    codes = {*re.findall(r'(?:Check|sign)\(\s*"([a-z_]+)"', source), *get_args(calmed._errors.ErrorCode)}
    manual = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text("utf-8")
    assert "few_clusters" in codes
    assert not {code for code in codes if f"`{code}`" not in manual}
