"""The papers' definitions in plain dense algebra, which shares no code with the package."""

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import null_space

import exactsar as es
from exactsar import strategies as sar

seeds = st.integers(0, 2**32 - 1)
symmetric_weights = sar.families(symmetric=True, max_size=5) | sar.graphs(normalize="spectral")
real_spectrum_weights = sar.families(max_size=5) | sar.graphs(values=st.integers(1, 3))


def with_point(models):
    """A model, and a point z of its parameter space."""
    return models.flatmap(lambda model: st.tuples(st.just(model), sar.lambdas(model.weights)))


def fit(model, y):
    return es.fit_arrays(y, model.X, model.weights)


def S(W, z):
    return np.eye(W.n) - z * W.to_dense()


def M(model):
    identity = np.eye(model.weights.n)
    return identity if model.X is None else identity - model.X @ np.linalg.pinv(model.X)


def C(W, z):
    """(3.6)."""
    G = W.to_dense() @ np.linalg.inv(S(W, z))
    return G - np.trace(G) / W.n * np.eye(W.n)


def Q(model, z):
    """(3.5)."""
    half = M(model) @ C(model.weights, z)
    return half + half.T


def quadratic_form(model, y, z):
    """The form of Theorem 1, for one y or for one in each row."""
    filtered = y @ S(model.weights, z).T
    return ((filtered @ Q(model, z)) * filtered).sum(axis=-1)


def score(model, y, points):
    """(3.3) at each of the points."""
    W = model.weights.to_dense()
    residuals = M(model) @ y - points[:, None] * (M(model) @ W @ y)
    traces = np.linalg.solve(np.eye(len(W)) - points[:, None, None] * W, W).trace(axis1=1, axis2=2)
    return len(W) * (residuals @ W @ y) / (residuals**2).sum(axis=1) - traces


def grid(low, high, points=200):
    """Points that crowd towards both ends and reach neither."""
    return low + (high - low) * np.sin(np.linspace(0, np.pi / 2, points + 2)[1:-1]) ** 2


def eigenspaces(W):
    """The distinct eigenvalues in ascending order, and a basis for each, if all are real."""
    dense = W.to_dense()
    values = np.sort(np.linalg.eigvals(dense).real)
    runs = np.split(values, np.flatnonzero(np.diff(values) > 1e-7) + 1)
    omega = np.array([run.mean() for run in runs])
    bases = [null_space(dense - value * np.eye(W.n), 1e-9) for value in omega]
    assert sum(basis.shape[1] for basis in bases) == W.n
    return omega, bases


def gamma(W, omega, z):
    """γ_t(z) for each eigenvalue given."""
    return omega / (1 - z * omega) - np.trace(np.linalg.solve(S(W, z), W.to_dense())) / W.n


def d(model, omega, z):
    """The matrix of the d_st(z, λ) of (4.5)."""
    ratios, gammas = (1 - z * omega) / (1 - model.lam * omega), gamma(model.weights, omega, z)
    return np.outer(ratios, ratios) * (gammas[:, None] + gammas)


def residual_degrees(model, bases):
    """ν_t: the dimension of each eigenspace, less that of its intersection with col(X)."""
    return np.array([np.linalg.matrix_rank(M(model) @ basis, 1e-9) for basis in bases])
