"""Every arm by every outcome, in one call."""

import numpy as np
import pytest

import calmed
from samples import ROLES, assert_same, fit, fragile

pytestmark = fragile


def arms(data):
    return data.assign(arm=data.arm * (1 + data.index % 2), bought=(data.score > 6) * 1)


def grid(data, **options):
    roles = ROLES | {"outcome": ["score", "bought"], "control": 0, "basis": "linear"}
    return calmed.mediate_each(data, over=["treated", "outcome"], **roles | options)


@pytest.mark.parametrize("options", [{}, {"weights": "pull", "cluster": "school"}])
def test_each_cell_is_the_single_fit(data, options):
    data = arms(data)
    cells = grid(data, **options)
    assert list(cells) == [(1, "score"), (1, "bought"), (2, "score"), (2, "bought")]
    each_arm = calmed.mediate_each(
        data, over="treated", **ROLES | {"outcome": "bought", "control": 0, "basis": "linear"} | options
    )
    assert_same(cells[2, "bought"], each_arm[2])
    assert cells.lifts().estimate[2, "bought", "nie"] == pytest.approx(each_arm[2].lifts().estimate["nie"])


def test_one_correction_spans_the_grid(data):
    cells = grid(arms(data))
    raw = [cell.effects.p_value["nie"] for cell in cells.values()]
    # Holm's: the k-th least of n is multiplied by n - k + 1, and none is below an earlier one.
    stepped = {p: p * (len(raw) - rank) for rank, p in enumerate(sorted(raw))}
    holm = [min(max(value for other, value in stepped.items() if other <= p), 1) for p in raw]
    np.testing.assert_allclose(cells.adjusted("nie"), holm)


def test_every_source_gives_the_same(data, elsewhere):
    data = arms(data)
    np.testing.assert_allclose(grid(elsewhere(data)).effects, grid(data).effects, atol=1e-7)


def test_outcomes_cross_with_mediators(data):
    roles = ROLES | {"outcome": ["score", "pull"], "basis": "linear"}
    cells = calmed.mediate_each(data, over=["mediators", "outcome"], **roles)
    assert_same(cells["hope", "pull"], fit(data, mediators="hope", outcome="pull"))


def test_each_outcome_has_its_own_scale_and_lifts_share_one(data):
    cells = grid(arms(data))
    assert len({ax.get_xlim() for ax in cells.plot().child_axes}) == 2
    assert not cells.plot(scale="lifts").child_axes


@pytest.mark.parametrize("over", [[], ["outcome", "outcome"], ["outcome", "town"]])
def test_a_bad_grid_is_refused(data, over):
    with pytest.raises(calmed.DataError, match="over"):
        calmed.mediate_each(data, over=over, **ROLES)
