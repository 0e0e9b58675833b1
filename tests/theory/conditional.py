"""The objects of docs/theory.md in plain dense algebra. Only `SphereForm` is the package's."""

from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import null_space
from theory.definitions import grid

import exactsar as es


def on_sphere(rng, draws, dimension):
    u = rng.normal(size=(draws, dimension))
    return u / np.linalg.norm(u, axis=1, keepdims=True)


class Design:
    """W and X, with the score centred on the first `effects` columns of X, and Z = Λ."""

    def __init__(self, weights, X=None, effects=0):
        self.W, self.identity = weights.to_dense(), np.eye(weights.n)
        self.X = np.empty((weights.n, 0)) if X is None else X
        self.F = null_space(self.X.T) if self.X.size else self.identity
        self.off_D = null_space(self.X[:, :effects].T) if effects else self.identity
        self.N, self.space = self.F.shape[1], weights.parameter_space

    def S(self, z):
        return self.identity - np.multiply.outer(z, self.W)

    def centred_trace(self, z, power=1):
        """g(z), or g'(z) for the second power."""
        G = np.linalg.matrix_power(np.linalg.inv(self.S(z)) @ self.W, power)
        return np.trace(self.off_D.T @ G @ self.off_D, axis1=-2, axis2=-1) / self.off_D.shape[1]

    @cached_property
    def points(self):
        return grid(*self.space, 1000)

    @cached_property
    def g(self):
        return self.centred_trace(self.points)

    @cached_property
    def in_J(self):
        positive = self.centred_trace(self.points, 2) - self.g**2 > 1e-9
        return np.logical_and.accumulate(positive[::-1])[::-1]

    @cached_property
    def J(self):
        """Its first and last points on the grid."""
        return tuple(self.points[self.in_J][[0, -1]]) if self.in_J.any() else (np.inf, -np.inf)

    def B(self, z):
        half = self.S(z).T @ self.F @ self.F.T @ (self.W - self.centred_trace(z) * self.S(z))
        return (half + half.T) / 2

    def objective_and_score(self, Y):
        """ℓ and s on the grid, with a row for each row of Y."""
        own, lag, z = Y @ self.F, Y @ self.W.T @ self.F, self.points
        ee, ae, aa = ((p * q).sum(axis=1)[:, None] for p, q in [(own, own), (lag, own), (lag, lag)])
        squares = ee - 2 * z * ae + z**2 * aa
        integral = cumulative_trapezoid(self.g, z, initial=0)
        return -np.log(squares) / 2 - integral, (ae - z * aa) / squares - self.g

    def T(self, Y):
        """For each row of Y, interpolated between points of the grid."""
        objective, s = self.objective_and_score(Y)
        # A peak is known by the point before it, and each end of the space counts as one.
        s = np.pad(s, [(0, 0), (1, 1)], constant_values=[(0, 0), (np.inf, -np.inf)])
        peaks = (s[:, :-1] > 0) & (s[:, 1:] <= 0)
        heights = np.pad(objective, [(0, 0), (1, 0)], mode="edge")
        heights[:, 1:][:, self.in_J] = np.inf
        best = np.where(peaks, heights, -np.inf).argmax(axis=1)
        found = np.where(best == 0, *self.space).astype(float)
        rows = np.flatnonzero((best > 0) & (best < len(self.points)))
        i = best[rows]
        share = s[rows, i] / (s[rows, i] - s[rows, i + 1])
        found[rows] = self.points[i - 1] + share * (self.points[i] - self.points[i - 1])
        return found

    def alike(self, y, lam0, u):
        """Data with the sufficient statistics of y at λ₀, one row for each point u."""
        t = self.S(lam0) @ y
        residuals = self.F.T @ t
        redrawn = t + (np.linalg.norm(residuals) * u - residuals) @ self.F.T
        return np.linalg.solve(self.S(lam0), redrawn.T).T

    def pvalue(self, y, lam0, z):
        """Formula (3), for z in J."""
        t, inverse = self.S(lam0) @ y, np.linalg.inv(self.S(lam0))
        A = inverse.T @ self.B(z) @ inverse
        m = (t - self.F @ self.F.T @ t) / np.linalg.norm(self.F.T @ t)
        values, vectors = np.linalg.eigh(self.F.T @ A @ self.F)
        linear = 2 * vectors.T @ self.F.T @ A @ m
        linear[np.abs(linear) < 1e-13 * np.abs(A).max()] = 0
        return float(es.SphereForm(values, linear).sf(-m @ A @ m))
