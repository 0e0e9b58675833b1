"""The centred score and its exact test in plain dense algebra, and panels to try them on."""

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.optimize import brentq

import exactsar as es


def annihilator(columns):
    basis = scipy.linalg.orth(columns) if columns.size else columns
    return np.eye(len(columns)) - basis @ basis.T


def dummies(*labels):
    return np.hstack([pd.get_dummies(np.asarray(part)).to_numpy(float) for part in labels])


class ByHand:
    """y on X and the effects D, with the score centred on D, or on both if `adjusted`."""

    def __init__(self, y, X, D, W, model="lag", adjusted=False):
        self.y, self.X, self.D, self.W, self.is_lag = y, X, D, W, model == "lag"
        self.Z = np.hstack([D, X])
        self.C = self.Z if adjusted else D
        self.n = round(np.trace(annihilator(self.C)))

    def at(self, z):
        """G, the filter of the regressors, the score's projector, the coefficients, the errors."""
        S = np.eye(len(self.W)) - z * self.W
        G, T = np.linalg.solve(S, self.W), np.eye(len(S)) if self.is_lag else S
        coefficients = np.linalg.lstsq(T @ self.Z, S @ self.y, rcond=1e-11)[0]
        e = S @ self.y - T @ self.Z @ coefficients
        return G, T, annihilator(T @ self.C), coefficients, e

    def score(self, z):
        G, _, M, coefficients, e = self.at(z)
        lagged = self.W @ (self.y if self.is_lag else self.y - self.Z @ coefficients)
        return self.n * (e @ lagged) / (e @ e) - np.trace(M @ G)

    def root(self, near):
        return brentq(self.score, near - 0.02, near + 0.02, xtol=1e-13)

    def covariance(self, z, third=0.0, excess=0.0):
        """Of (β, λ, σ²), from the slope and the variance of the estimating equations."""
        G, T, M, coefficients, e = self.at(z)
        within, sigma2, k = annihilator(T @ self.D), e @ e / self.n, self.X.shape[1]
        image = within @ G @ self.Z @ coefficients * self.is_lag
        Z, H = np.column_stack([within @ T @ self.X, image, 0 * e]), M @ G @ M
        J = Z.T @ Z / sigma2
        J[k, k] += np.trace(H @ H) + np.sum(H * H)
        J[k, -1] = J[-1, k] = np.trace(H) / sigma2
        J[-1, -1] = self.n / (2 * sigma2**2)
        slope = J.copy()
        slope[k, k] += (np.trace(M @ G @ G) - np.trace(H @ H)) * self.is_lag
        own = np.column_stack([0 * self.X, np.diag(M @ G), np.diag(M) / (2 * sigma2)])
        # The quadratic parts of the equations for λ and σ² hold no part of X.
        skew = Z.T @ (np.reshape(third, (-1, 1)) * own)
        omega = (skew + skew.T + own.T @ (np.reshape(excess, (-1, 1)) * own)) / sigma2**2
        inverse = np.linalg.inv(slope)
        return inverse @ (J + omega) @ inverse.T

    def moments(self, z, *, by_unit=False):
        _, _, M, _, e = self.at(z)
        total = (lambda v: v) if by_unit else np.sum
        squares = 3 * (e @ e / self.n * np.diag(M)) ** 2
        cubes, fourths = ((M**power).sum(axis=1) for power in (3, 4))
        return total(e**3) / total(cubes), total(e**4 - squares) / total(fourths)

    def pvalue(self, z, lam0):
        """Against λ > λ₀, for the estimate z."""
        n, W = len(self.W), self.W
        S = np.eye(n) - lam0 * W
        t, inverse = S @ self.y, np.linalg.inv(S)
        F = scipy.linalg.null_space((self.Z if self.is_lag else S @ self.Z).T, 1e-11)
        e = F.T @ t
        if not self.is_lag:
            G = F.T @ W @ inverse @ F
            return es.ChiSquareSum(np.linalg.eigvalsh(G + G.T) / 2 - e @ G @ e / (e @ e)).sf(0)
        G, _, M, _, _ = self.at(z)
        L = np.eye(n) - z * W
        A = inverse.T @ L.T @ F @ F.T @ (W - np.trace(M @ G) / self.n * L) @ inverse
        A, m = A + A.T, (t - F @ e) / np.linalg.norm(e)
        values, vectors = np.linalg.eigh(F.T @ A @ F)
        return es.SphereForm(values, 2 * m @ A @ F @ vectors).sf(-m @ A @ m)


def panel(W, periods, absent=0, lam=0.4, seed=0):
    """A long frame in the order of the stacked weights, and those weights."""
    rng, dense = np.random.default_rng(seed), W.to_dense()
    present = np.ones(periods * W.n, bool)
    present[rng.choice(len(present), absent, replace=False)] = False
    stacked = np.kron(np.eye(periods), dense)[present][:, present]
    sums = stacked.sum(axis=1, keepdims=True)
    stacked = stacked / np.where(sums > 0, sums, 1)
    place, period = np.tile(np.arange(W.n), periods), np.repeat(np.arange(periods), W.n)
    frame = pd.DataFrame({"unit": np.array(W.ids)[place], "year": 2001 + period})[present]
    frame["region"] = (place * 3 // W.n)[present]
    frame["x"], frame["z"] = rng.normal(size=(2, len(frame)))
    effects = (rng.normal(size=W.n)[place] + rng.normal(size=periods)[period])[present]
    errors = frame["x"] - frame["z"] / 2 + effects + rng.exponential(size=len(frame))
    frame["y"] = np.linalg.solve(np.eye(len(frame)) - lam * stacked, errors)
    return frame.reset_index(drop=True), stacked
