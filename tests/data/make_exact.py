"""Print exact.json, by dense algebra and quadrature. Nothing here uses exactsar.

In tests/: python -m data.make_exact > data/exact.json
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from data.make_large import TAILS, error_pvalue, lag_pvalue
from formulaic import model_matrix
from scipy.integrate import quad
from scipy.optimize import brentq

HERE = Path(__file__).parent
DATASETS = HERE.parents[1] / "exactsar" / "datasets"
TOP = 1 - 1e-4


def on_sphere(a, b, c):
    """Pr(Σ a u² + 2 Σ b u + c > 0), along the vertical line up from a zero of h."""
    a = a + c
    arrow = np.block([[np.zeros((1, 1)), -b[None]], [b[:, None], np.diag(a)]])
    zeros = np.linalg.eigvals(arrow)
    start = zeros[zeros.imag.argmax()]
    if start.imag == 0:
        with np.errstate(all="ignore"):
            start = next(v for v in zeros.real if np.sum(b**2 / (v - a) ** 2) < 1)

    def integrand(t):
        v = start + 1j * t
        h = v + np.sum(b**2 / (v - a))
        return np.exp((len(a) / 2 - 1) * np.log(h) - np.log(v - a).sum() / 2).real

    return 0.5 - quad(integrand, 0, np.inf, epsabs=1e-13, epsrel=1e-13, limit=500)[0] / np.pi


def weights(name, ids):
    lines = (DATASETS / f"{name}.gal").read_text().splitlines()[1:]
    links = pd.DataFrame(0.0, ids, ids)
    for unit, neighbours in zip(lines[::2], lines[1::2], strict=True):
        links.loc[unit.split()[0], neighbours.split()] = 1
    return links.to_numpy() / links.to_numpy().sum(axis=1, keepdims=True)


def results(pvalue):
    def root(p):
        return brentq(lambda lam: pvalue(lam) - p, 0, TOP, xtol=1e-11) if pvalue(TOP) > p else 1.0

    found = {"lam": pvalue.estimate} if hasattr(pvalue, "estimate") else {}
    return found | {key: root(p) for key, p in TAILS.items()} | {"p_greater": pvalue(0.0)}


def of_dataset(name, formula):
    data = pd.read_csv(DATASETS / f"{name}.csv", dtype={"id": str})
    y, X = map(np.asarray, model_matrix(formula, data))
    y, W = y[:, 0], weights(name, data["id"])
    omega = np.linalg.eigvals(W)
    return {
        "formula": formula,
        "lag": results(lag_pvalue(y, X, W, omega, on_sphere)),
        "durbin": results(lag_pvalue(y, np.hstack([X, W @ X[:, 1:]]), W, omega, on_sphere)),
        "error": results(error_pvalue(y, X, W, on_sphere)),
    }


if __name__ == "__main__":
    fits = json.loads((HERE / "spatialreg.json").read_text())
    print(json.dumps({name: of_dataset(name, f["formula"]) for name, f in fits.items()}, indent=1))
