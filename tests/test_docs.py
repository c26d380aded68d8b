"""Every example in the manual, the docstrings and examples/ runs, and prints what it claims to."""

import doctest
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import calmed
from samples import SIMPLE, fragile

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@fragile
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for code, output in EXAMPLE.findall(text):
        exec(code, names)
        assert capsys.readouterr().out.split() == output.split()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))


def test_docstrings():
    data = calmed.simulate(2000, seed=0).data
    names = {"calmed": calmed, "data": data, "columns": SIMPLE, "result": calmed.mediate(data, **SIMPLE)}
    names["groups"] = calmed.mediate_by(data.assign(high=data.x2 > 0), by="high", **SIMPLE)
    modules = (
        importlib.import_module(found.name) for found in pkgutil.walk_packages(calmed.__path__, "calmed.")
    )
    outcomes = [doctest.testmod(module, globs=names) for module in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 40


def test_everything_public_is_in_the_reference_and_has_a_docstring():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = " ".join(re.findall(r"^\| (`.*?) \|", reference, re.MULTILINE))
    assert [name for name in calmed.__all__ if f"`{name}`" not in listed] == []
    for name in calmed.__all__:
        public = getattr(calmed, name)
        members = [getattr(public, member) for member in dir(public) if member[0] != "_"]
        ours = [one for one in members if isinstance(one, property) or inspect.isfunction(one)]
        assert all(inspect.getdoc(one) for one in [public, *ours]), name
    assert {name for name in dir(calmed) if name[0] != "_"} == set(calmed.__all__)


@pytest.mark.parametrize(
    ("script", "printed"),
    [("framing", r"(0\.164 \[0\.001, 0\.327\] *){2}"), ("bootstrap", "e_value"), ("large_data", "On Dask")],
)
def test_an_example_runs(script, printed):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / f"{script}.py"], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert re.search(printed, done.stdout)
