"""Large sparse weights with no real eigenvalue but zero, against plain dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

import exactsar as es

pytestmark = pytest.mark.filterwarnings("ignore::exactsar.ExactSarWarning")


def fitted(W, seed=0):
    n, rng = W.shape[0], np.random.default_rng(seed)
    X = np.column_stack([np.ones(n), rng.normal(size=n)])
    y = sp.linalg.spsolve(sp.csc_array(sp.eye_array(n) - 0.4 * W), X @ [1, 1] + rng.normal(size=n))
    return es.fit_arrays(y, X, W), X, y


def test_a_long_chain_is_fitted_by_least_squares():
    # Each sale follows the three before it. Far from zero, S_λ is singular in floats.
    W = sp.csr_array(sp.diags_array([1 / 3] * 3, offsets=[-1, -2, -3], shape=(2000, 2000)))
    result, X, y = fitted(W)
    assert result.lam == pytest.approx(np.linalg.lstsq(np.column_stack([W @ y, X]), y)[0][0])
    low, high = result.exact_interval()
    assert (low, high) == pytest.approx(tuple(result.wald_interval()), abs=0.2 * result.lam_se)


@pytest.mark.slow
def test_complex_eigenvalues_alone_still_have_a_determinant():
    W = sp.csr_array(sp.diags_array([0.5, -0.5], offsets=[1, -1], shape=(420, 420)))
    result, X, y = fitted(W)
    moduli = np.cos(np.arange(1, 421) * np.pi / 421)

    def falling(lam):
        squares = np.linalg.lstsq(X, y - lam * W @ y)[1][0]
        return 210 * np.log(squares) - np.log1p((lam * moduli) ** 2).sum() / 2

    assert result.lam == pytest.approx(minimize_scalar(falling, (0.2, 0.5)).x, abs=1e-6)
