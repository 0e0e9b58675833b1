"""One confidence draw from its definition, with dense matrices and every effect a regressor."""

import numpy as np

from exactsar.base.seeds import own_stream
from exactsar.estimation.parameters import Role
from exactsar.results.result import fitted_of


def residuals(Z, t):
    return t - Z @ np.linalg.lstsq(Z, t, rcond=1e-10)[0]


class DenseDraws:
    """The draws of a fit with seed 0. `share` is the chance that a cluster is reflected."""

    def __init__(self, result, method, count, share=None):
        fit = fitted_of(result)
        self.y, self.k, self.z = fit.sample.y, fit.k, fit.estimate.lam
        self.Z = np.hstack([fit.sample.X, fit.sample.space.effects.basis()])
        self.terms = [(p.role, fit.sample.weights[p.matrix].to_dense()) for p in fit.parameters]
        self.method, (n, k), rng = method, self.Z.shape, own_stream(0)
        if method == "draws":
            self.noise = rng.standard_normal((count, n))
        elif method == "shuffle":
            self.noise = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
            self.means = rng.standard_t(n - k, count)
            self.shares = residuals(self.filter(self.z, Role.ERROR) @ self.Z, np.eye(n)).diagonal()
        else:
            clusters = np.arange(n) if fit.design.clusters is None else fit.design.clusters
            chance = (n + k) / (2 * n) if share is None else share
            self.noise = (rng.random((count, clusters.max() + 1)) < chance)[:, clusters]

    def filter(self, theta, role):
        pairs = zip(theta, self.terms, strict=True)
        return np.eye(len(self.y)) - sum(x * W for x, (own, W) in pairs if own is role)

    def log_squares(self, theta, y):
        R = self.filter(theta, Role.ERROR)
        e = residuals(R @ self.Z, R @ self.filter(theta, Role.LAG) @ y)
        return np.log(e @ e)

    def statistic(self, y):
        steps = 1e-5 * np.eye(len(self.z))
        rises = [self.log_squares(self.z + h, y) - self.log_squares(self.z - h, y) for h in steps]
        return -np.array(rises) / 4e-5

    def changed(self, theta, draw):
        """y*(θ), and the draw of β."""
        R, S = self.filter(theta, Role.ERROR), self.filter(theta, Role.LAG)
        Z, t, noise = R @ self.Z, R @ S @ self.y, self.noise[draw]
        if self.method == "robust":
            shift = np.zeros(len(t))
            shift[noise] = -2 * residuals(Z[noise], t[noise])
            beta = np.linalg.lstsq(Z[noise], t[noise], rcond=1e-10)[0]
        else:
            e = residuals(Z, t)
            eta = noise if self.method == "draws" else (e / np.sqrt(self.shares))[noise]
            if self.method == "shuffle":
                eta = eta - eta.mean() + self.means[draw] * np.linalg.norm(eta) / len(eta)
            c = np.linalg.norm(e) / np.linalg.norm(residuals(Z, eta))
            shift, beta = c * residuals(Z, eta) - e, np.linalg.lstsq(Z, t - c * eta)[0]
        return self.y + np.linalg.solve(R @ S, shift), beta[: self.k]

    def gap(self, theta, draw):
        return self.statistic(self.changed(theta, draw)[0]) - self.statistic(self.y)
