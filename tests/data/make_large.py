"""Write large.json, with R's spatialreg and with dense algebra. Nothing here uses exactsar.

In tests/: python -m data.make_large
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from data.large_design import FORMULA, design
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtri

HERE = Path(__file__).parent
TAILS = {"low": 0.025, "median_unbiased": 0.5, "high": 0.975}


def spatialreg(data, links):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder) / "data.csv", Path(folder) / "links.csv"
        data.to_csv(files[0], index=False)
        source, target = links.nonzero()
        pd.DataFrame({"source": source + 1, "target": target + 1}).to_csv(files[1], index=False)
        printed = subprocess.check_output(["Rscript", HERE / "make_large.R", *files, FORMULA])
    fits = {}
    for model, quantity, name, value in map(str.split, printed.decode().splitlines()):
        fit = fits.setdefault(model, {})
        if name == "-":
            fit[quantity] = float(value)
        else:
            fit.setdefault(quantity, {})[name] = float(value)
    return fits


def on_sphere(a, b, c):
    """Pr(Σ a u² + 2 Σ b u + c > 0) for u uniform on a sphere of many dimensions."""

    def integrand(t):
        s = 1j * t
        shift = np.log(1 + s * c + s * s * np.sum(b**2 / (1 - s * a)))
        return np.exp((len(a) / 2 - 1) * shift - np.log(1 - s * a).sum() / 2).imag / t

    # The integrand is close to a normal curve, and twelve of its widths leave nothing.
    width = 1 / np.sqrt(a @ a / 2 + len(a) * (b @ b))
    return 0.5 + quad(integrand, 0, 12 * width, epsabs=1e-12, limit=200)[0] / np.pi


def bases(X):
    return np.hsplit(np.linalg.qr(X, mode="complete")[0], [X.shape[1]])


def lag_pvalue(y, X, W, omega, on_sphere=on_sphere):
    """λ₀ ↦ Pr(λ̂ ≥ its observed value z), given the statistics sufficient for β and σ."""
    unit, (Q, F) = np.eye(len(y)), bases(X)

    def mean_g(z):
        return np.mean(omega / (1 - z * omega)).real

    def score(z):
        e = F.T @ (y - z * (W @ y))
        return e @ (F.T @ (W @ y)) / (e @ e) - mean_g(z)

    z = brentq(score, -0.9, 0.99, xtol=1e-14)

    def pvalue(lam):
        t = y - lam * (W @ y)
        m = Q @ (Q.T @ t) / np.linalg.norm(F.T @ t)
        x = np.linalg.solve(unit - lam * W, np.column_stack([F, m]))
        lagged = W @ x
        filtered = x - z * lagged
        A = (filtered - Q @ (Q.T @ filtered)).T @ (lagged - mean_g(z) * filtered)
        A = (A + A.T) / 2
        a, vectors = np.linalg.eigh(A[:-1, :-1])
        return on_sphere(a, vectors.T @ A[:-1, -1], A[-1, -1])

    pvalue.estimate = z
    return pvalue


def error_pvalue(y, X, W, on_sphere=on_sphere):
    """λ₀ ↦ the upper tail of e'Ge/e'e, for e the residuals of the filtered model."""

    def pvalue(lam):
        S = np.eye(len(y)) - lam * W
        F = bases(S @ X)[1]
        e, G = F.T @ (S @ y), F.T @ (W @ np.linalg.solve(S, F))
        a = np.linalg.eigvalsh((G + G.T) / 2) - e @ G @ e / (e @ e)
        return on_sphere(a, 0 * a, 0.0)

    return pvalue


def inverted(pvalue, fit):
    """Φ⁻¹(p) is nearly linear in λ₀, so a short series gives every root."""
    ends = fit["lam"] + 2.5 * fit["lam_se"] * np.array([-1, 1])
    series = np.polynomial.Chebyshev.interpolate(lambda x: ndtri([*map(pvalue, x)]), 7, ends)
    assert abs(series.coef[-1]) < 1e-7
    return {key: round(brentq(series - ndtri(p), *ends), 10) for key, p in TAILS.items()}


def main():
    data, links = design()
    fits, neighbours = spatialreg(data, links), links.sum(axis=1)
    W = links / neighbours[:, None]
    omega = np.linalg.eigvalsh(links.toarray() / np.sqrt(np.outer(neighbours, neighbours)))
    y, X = data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data["a"], data["b"]])
    pvalues = {
        "lag": lag_pvalue(y, X, W, omega),
        "durbin": lag_pvalue(y, np.hstack([X, W @ X[:, 1:]]), W, omega),
        "error": error_pvalue(y, X, W),
    }
    exact = {model: inverted(pvalue, fits[model]) for model, pvalue in pvalues.items()}
    text = json.dumps({"spatialreg": fits, "exact": exact}, indent=1)
    (HERE / "large.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
