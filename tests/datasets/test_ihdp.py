import sys
from pathlib import Path

import numpy as np
import pytest

from dowhy_graphbounds.datasets.ihdp import load_ihdp

PUBLISHED = Path(__file__).parents[3] / "shared/data/ihdp/ihdp_npci_1.csv"


def test_it_is_hills_sample_with_her_effect_on_the_treated():
    ihdp = load_ihdp()
    assert list(ihdp.data) == ["treat", "y", *ihdp.covariates]
    assert (ihdp.data.shape, ihdp.data.treat.sum()) == ((747, 27), 139)
    assert ihdp.individual_effects[ihdp.data.treat == 1].mean() == pytest.approx(4)
    assert ihdp.true_effect == pytest.approx(ihdp.individual_effects.mean())
    assert set(ihdp.graph.predecessors("y")) == {"treat", *ihdp.covariates}
    assert set(ihdp.graph.predecessors("treat")) == set(ihdp.covariates)


def test_the_outcome_follows_response_surface_b():
    ihdp = load_ihdp(seed=2)
    treated = ihdp.data.y + (1 - ihdp.data.treat) * ihdp.individual_effects
    x = np.column_stack([np.ones(747), ihdp.data[ihdp.covariates]])
    assert np.std(treated - x @ np.linalg.lstsq(x, treated)[0]) == pytest.approx(1, abs=0.08)


def test_the_seed_changes_the_outcome_alone():
    first, again, other = (load_ihdp(seed).data for seed in (0, 0, 1))
    assert first.equals(again) and not first.y.equals(other.y)
    assert first.drop(columns="y").equals(other.drop(columns="y"))


def test_loading_does_not_import_econml(monkeypatch):
    monkeypatch.delitem(sys.modules, "econml", raising=False)
    load_ihdp()
    assert "econml" not in sys.modules


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the published IHDP files are not here")
def test_the_covariates_are_those_of_the_published_benchmark():
    ihdp, published = load_ihdp(), np.loadtxt(PUBLISHED, delimiter=",")
    assert np.array_equal(ihdp.data.treat, published[:, 0])
    for name, column in zip(ihdp.covariates, published[:, 5:].T, strict=True):
        assert np.corrcoef(ihdp.data[name], column)[0, 1] == pytest.approx(1), name
