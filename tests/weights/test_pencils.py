"""Every solver behind a pencil agrees with dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from exactsar import PrecisionError, families
from exactsar.linalg.factor import Pencil

W = sp.csr_array(families.lattice(12, 15).to_sparse())
N, BORDER = 180, 45


def saddle_point():
    """[[S'S, S'D], [D'S, 0]] as a pencil of its two kinds of block."""
    S = sp.eye_array(N) - 0.5 * W
    D = sp.csr_array((np.ones(N), (np.arange(N), np.arange(N) % BORDER)))
    corner = sp.block_diag([S.T @ S, sp.csr_array((BORDER, BORDER))])
    return [corner, sp.block_array([[None, S.T @ D], [D.T @ S, None]])]


@pytest.mark.parametrize("coefficients", [(1, 1), (1e-4, 30.0), (50.0, 1e-2)])
def test_a_saddle_point_matrix(coefficients):
    parts = saddle_point()
    dense = sum(c * A for c, A in zip(coefficients, parts, strict=True)).toarray()
    factor = Pencil(parts, negative=BORDER).factor(coefficients)
    assert factor.logdet == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-10)
    right = np.random.default_rng(0).normal(size=(N + BORDER, 3))
    for values in (right, right[:, 0]):
        expected = np.linalg.solve(dense, values)
        assert np.abs(factor.solve(values) - expected).max() < 1e-11 * np.abs(expected).max()


def test_only_the_stated_signs_are_accepted():
    pencil = Pencil(saddle_point(), negative=BORDER)
    assert pencil.factor([-1, 1]) is None
    assert pencil.factor([-1, 1], negative=N) is not None
    assert pencil.factor([1, 0], negative=0) is None
    assert pencil.factor([1, 1]) is not None
    with pytest.raises(PrecisionError, match="only in real numbers"):
        pencil.factor([1, 1j])
