"""Reports in four formats, and labels on plots."""

import html
import re

import docx
import numpy as np
import pytest

import calmed
from samples import ROLES, fit, fragile, people

pytestmark = fragile
SUFFIXES = [".html", ".md", ".tex", ".docx"]
NASTY = r"<b>a&b</b> 5% $x_1$ \input{y} | #"
SECTIONS = ["Methods", "Sample", "Effects", "Diagram", "Legs", "Balance", "Sensitivity", "Warnings"]


def written(result, path, **options):
    result.report(path, **options)
    if path.suffix != ".docx":
        return path.read_text("utf-8")
    document = docx.Document(path)
    cells = (cell for table in document.tables for row in table.rows for cell in row.cells)
    return "\n".join(part.text for part in (*document.paragraphs, *cells))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_it_has_every_section_and_the_numbers(data, tmp_path, suffix):
    data.loc[:6, "hope"] = np.nan
    result = fit(data, missing="drop")
    text = written(result, tmp_path / f"paper{suffix}")
    treated = data.dropna().query("arm == 1")
    wanted = [f"{result.effects.estimate['nie']:.3f}", f"{treated.age.mean():.1f} ({treated.age.std():.1f})"]
    for part in [*SECTIONS, *wanted, "7 rows", "Chan"]:
        assert part in text


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_label_stays_text(data, tmp_path, suffix):
    text = written(fit(data), tmp_path / f"paper{suffix}", labels={"skill": NASTY})
    escaped = {
        ".html": html.escape(NASTY),
        ".md": re.sub(r"[<>&$_\\|#]", r"\\\g<0>", NASTY),
        ".tex": r"5\% \$x\_1\$ \textbackslash{}input\{y\}",
        ".docx": NASTY,
    }
    assert escaped[suffix] in text
    assert suffix == ".docx" or NASTY not in text


def kinds():
    data = people(600)
    plain = fit(data)
    yield pytest.param(calmed.pool([plain, fit(data.round({"hope": 0}))]), "Rubin", id="pool")
    yield pytest.param(plain.bootstrap(100, seed=1), "100 replicates", id="bootstrap")
    yield pytest.param(plain.controlled({"hope": 0}), "controlled direct", id="controlled")
    yield pytest.param(plain.interventional(), "interventional", id="shares")
    yield pytest.param(fit(data, ordered=True).through("hope"), "path-specific", id="through")
    yield pytest.param(fit(data, treatment=calmed.Dose("pull", 0.1)), "Everyone", id="dose")
    yield pytest.param(fit(data, outcome=calmed.Ratio("score", "pull")), "pull", id="ratio")
    times = data.assign(died=data.pull > 1.4, score=data.score.abs())
    yield pytest.param(fit(times, outcome=calmed.Survival("score", "died", 7)), "died", id="survival")
    groups = calmed.mediate_by(data, by="town", **ROLES | {"covariates": ["age"]})
    yield pytest.param(groups, "same in every group", id="groups")


@pytest.mark.parametrize(("result", "phrase"), list(kinds()))
def test_every_kind_of_result_has_one(result, phrase, tmp_path):
    text = written(result, tmp_path / "paper.md")
    assert phrase in text
    assert not re.search(r"\bnan\b", text, re.IGNORECASE)


def test_a_stream_gives_the_same_sample(data, elsewhere, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "paper.md"
    here, there = (written(fit(rows), path) for rows in (data, elsewhere(data)))
    assert here.partition("## Sample")[2][:600] == there.partition("## Sample")[2][:600]


def test_a_failed_write_changes_nothing(data, tmp_path):
    path = tmp_path / "paper.md"
    path.write_text("draft")
    (tmp_path / "paper-figure-1.png").mkdir()
    with pytest.raises((calmed.DataError, OSError)):
        fit(data).report(path)
    assert path.read_text() == "draft"
    assert len(list(tmp_path.iterdir())) == 2


def test_an_unknown_suffix_is_refused(data, tmp_path):
    with pytest.raises(calmed.DataError, match="docx"):
        fit(data).report(tmp_path / "paper.pdf")


@pytest.mark.parametrize(
    ("plot", "column"),
    [("plot", "score"), ("plot_paths", "arm"), ("plot_balance", "age"), ("plot_ratios", "score")],
)
def test_each_plot_takes_labels(data, plot, column):
    figure = getattr(fit(data), plot)(labels={column: "Plain words"}).figure
    figure.canvas.draw()
    texts = figure.findobj(lambda artist: hasattr(artist, "get_text"))
    assert any("Plain words" in " ".join(text.get_text().split()) for text in texts)
