"""On huge maps the search starts from Lanczos's quadrature, and ends at the same λ."""

import numpy as np
import pytest
import scipy.sparse as sp

import exactsar as es
from exactsar.linalg import routes
from exactsar.linalg.sparse.lanczos import GaussRule

LINKS = {
    "lattice": es.families.lattice(30, 31, None).to_sparse(),
    # Two eigenvalues, which the recurrence exhausts at once.
    "groups": sp.csr_array(sp.block_diag([1 - np.eye(5)] * 150)),
}


def test_the_rule_is_near_the_spectrum():
    W = es.families.lattice(100, 100, None).to_sparse() / 4
    waves = np.cos(np.arange(1, 101) * np.pi / 101) / 2
    values, z = np.add.outer(waves, waves).ravel(), np.array([-0.9, 0.5, 0.99])
    height, slope = GaussRule.of(W).sketch(z)
    factors = 1 - np.outer(z, values)
    assert height == pytest.approx(np.log(factors).sum(axis=1), rel=0.1)
    assert slope == pytest.approx(-(values / factors).sum(axis=1), rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")
@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("model", ["lag", "error", "sarar"])
@pytest.mark.parametrize("lam", [-0.8, 0.4, 0.999])
def test_the_estimate_does_not_depend_on_the_sketch(name, model, lam, monkeypatch):
    def weights():
        return es.Weights(LINKS[name]).normalize()

    X = np.random.default_rng(0).normal(size=(weights().n, 2))
    drawn = "error" if model == "error" else "lag"
    y = es.simulate(weights(), lam, X=X, beta=[1, -1], model=drawn, seed=1)
    expected = es.fit_arrays(y, X, weights(), model=model)
    monkeypatch.setattr(routes, "LANCZOS_UNITS", 0)
    found = es.fit_arrays(y, X, weights(), model=model)
    assert found.lam == pytest.approx(expected.lam, abs=1e-6 * expected.lam_se)
