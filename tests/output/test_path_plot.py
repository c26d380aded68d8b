"""The path diagram, and the plots and reports of every kind of result."""

import io
import itertools
import json
import re

import numpy as np
import pytest

import calmed
from samples import ROLES, fit, fragile

pytestmark = fragile

LONG = "how sure the $participant^{ felt of $finding work within the six months after the workshop"

KINDS = {
    "plain": lambda d: fit(d, mediators="skill"),
    "ordered": lambda d: fit(d, mediators=["skill", "hope", "pull"], ordered=True),
    "long names": lambda d: fit(
        d.assign(**{LONG: d.skill, LONG[9:]: d.score}),
        outcome=LONG[9:],
        mediators=[LONG, "hope"],
        ordered=True,
    ),
    "dose": lambda d: fit(d, treatment=calmed.Dose("pull", 0.1)),
    "controlled": lambda d: fit(d).controlled({"skill": 0, "hope": 0}),
    "survival": lambda d: fit(d.assign(died=d.pull > 1.3), outcome=calmed.Survival("score", "died", 7)),
    "attrition": lambda d: fit(d.assign(score=d.score.mask(d.pull > 2.5)), missing="weight", ordered=True),
    "arm": lambda d: calmed.mediate_each(d.assign(arm=d.arm * (1 + d.index % 2)), over="treated", **ROLES)[2],
    "half": lambda d: fit(d.assign(went=(d.arm == 0) & (d.skill > 0)), mediators="went"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_text_overlaps_or_leaves_the_figure(data, kind):
    ax = KINDS[kind](data).plot_paths()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) >= 6
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_each_path_has_its_effect_and_interval(data):
    result = fit(data, ordered=True)
    for shown in (result, result.bootstrap(200, seed=0), calmed.pool([result, result])):
        text = " ".join(one.get_text() for one in shown.plot_paths().texts)
        printed = np.array(re.findall(r"(\S+) \[(\S+), (\S+)\]", text), float)
        for effect in ("nde", "nie_via_skill", "nie_via_hope"):
            row = shown.effects.loc[effect, ["estimate", "ci_low", "ci_high"]].to_numpy(float)
            assert np.isclose(printed, row, rtol=0.005).all(axis=1).any()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_has_every_output(data, kind):
    result = KINDS[kind](data)
    boot, sensitivity = result.bootstrap(100, seed=0), result.sensitivity()
    for plot in (result.plot, result.plot_balance, result.plot_weights, boot.plot, sensitivity.plot):
        plot().figure.savefig(io.BytesIO(), format="svg")
    assert all("Outcome" in one.summary() for one in (result, boot, sensitivity))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["n"] == len(data)
    left, middle = result.sandwich()
    np.testing.assert_allclose(
        np.sqrt(np.diag(left @ middle @ left.T / result.n)), result.means.std_error, rtol=0.05
    )
