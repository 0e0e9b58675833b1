"""The test on large dense weights by a Cholesky factor, against that by an inverse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.inference.pivots.whitened import WhitenedForm
from exactsar.linalg import routes

N, NULLS = 60, (-0.9, 0, 0.3, 0.8, 0.97)
POINTS = np.random.default_rng(0).random((N, 2))
WEIGHTS = {
    "row": es.coordinates.inverse_distance(POINTS),
    "spectral": es.coordinates.inverse_distance(POINTS, normalize="spectral"),
    "directed": es.coordinates.nearest_neighbours(POINTS, 5),
    "groups": es.families.groups([3, 4, 5, 8], 3),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")
@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize(("columns", "mean"), [(0, 0), (1, 1), (3, 1), (3, 1000)])
@pytest.mark.parametrize("estimator", ["ml", "adjusted"])
@pytest.mark.filterwarnings("ignore:The row sums of W differ")
def test_both_ways_give_one_p_value(name, columns, mean, estimator, monkeypatch):
    W, rng, served = WEIGHTS[name], np.random.default_rng(1), []
    X = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])[:, :columns] if columns else None
    y = es.simulate(W, 0.4, X=X, beta=[mean, 1, -1][:columns] if columns else None, seed=2)

    def tails():
        result = es.fit_arrays(y, X, W, estimator=estimator)
        return [
            result.exact_test(z, side).log_pvalue for z in NULLS for side in ("less", "greater")
        ]

    def watched(self, lam, fixed, on_sphere=WhitenedForm.on_sphere):
        served.append(on_sphere(self, lam, fixed))
        return served[-1]

    expected = tails()
    monkeypatch.setattr(routes, "WHITENED_ROWS", 2)
    monkeypatch.setattr(WhitenedForm, "on_sphere", watched)
    assert_allclose(tails(), expected, rtol=1e-12, atol=1e-10)
    assert any(served) or (name == "groups" and columns < 3)
