"""Objects of every kind on a spread of designs, and the numbers that each gives."""

import dataclasses
import warnings
from inspect import signature

import numpy as np
import pandas as pd
import sympy

import exactsar as es

FORMULA = "CRIME ~ INC + HOVAL"
POINTS = [-0.2, 0.1, 0.45]


def wave(n, frequency):
    """Numbers that look random, and are the same under every numpy."""
    return np.sin(frequency * np.arange(1, n + 1) ** 1.5)


def fit_on(W, lam=0.4, **options):
    X = np.column_stack([np.ones(W.n), wave(W.n, 1.3)])
    y = es.simulate(W, lam, X=X, beta=[1, 2], errors=lambda _, shape: wave(W.n, 0.7)[None])
    return es.fit_arrays(y, X, W, **options)


def columbus(formula=FORMULA, change=lambda data: data, weights=lambda W: W, **options):
    data, W = es.datasets.columbus()
    return es.fit(formula, change(data), weights(W), **options)


def panel(**options):
    data, W = es.datasets.columbus()
    rows = pd.DataFrame({"unit": np.tile(np.arange(49), 3), "year": np.repeat([1, 2, 3], 49)})
    rows["x"] = wave(147, 1.1)
    rows["y"] = np.tile(data["CRIME"] + W.lag(data["INC"]), 3) * (3 + wave(147, 0.9)) + rows["x"]
    return es.fit("y ~ x", rows, np.kron(np.eye(3), W.to_dense()), **options)


def long_panel(kept=slice(None), **options):
    data, W = es.datasets.columbus()
    rows = pd.DataFrame({"unit": np.tile(data["id"], 3), "year": np.repeat([9, 10, 11], 49)})
    rows["x"] = wave(147, 1.1)
    rows["y"] = np.tile(data["CRIME"] / 20, 3) + wave(147, 0.9) + rows["x"]
    return es.fit("y ~ x", rows[kept], W, id="unit", time="year", **options)


def second_order(W):
    links = W.to_dense() @ W.to_dense() > 0
    return [
        W,
        es.Weights(links & (W.to_dense() == 0) & ~np.eye(W.n, dtype=bool), W.ids).normalize(),
    ]


def with_hole(data):
    return data.assign(INC=data["INC"].mask(data["id"] == 7))


def with_side(data):
    return data.assign(side=np.where(data["X"] > 38, "east", "west"))


def eire_law(**options):
    data, W = es.datasets.eire()
    X = np.column_stack([np.ones(26), data["ROADACC"] / 1000])
    return es.mle_distribution(W, 0.3, X=X, beta=[1, 0.5], **options)


SIZES = [3, 4, 5, 7, 9, 12]
LABELS = np.repeat(np.arange(len(SIZES)), SIZES)
HALVES = np.arange(36) // 18
# The first release had no other way to absorb effects that W links across.
PROJECTED = {"elimination": "invariant"} if "elimination" in signature(es.fit).parameters else {}
SIMULATED = {"method": "simulation", "draws": 200, "seed": 1}
groups, lattice, Balanced = es.families.groups, es.families.lattice, es.groups.Balanced

MAKERS = {
    "lag": columbus,
    "error": lambda: columbus(model="error"),
    "durbin": lambda: columbus(model="durbin", lagged=["INC"]),
    "slx": lambda: columbus(model="slx"),
    "sandwich": lambda: columbus(cov="sandwich"),
    "error sandwich": lambda: columbus(model="error", cov="sandwich"),
    "bounded": lambda: columbus(bounds=(-0.5, 0.3)),
    "dropped": lambda: columbus(change=with_hole, missing="drop"),
    "sorted": lambda: columbus(change=lambda data: data.sort_values("INC"), id="id"),
    "factor": lambda: columbus("log(CRIME) ~ side * scale(INC)", with_side),
    "two matrices": lambda: columbus(weights=second_order),
    "two matrices, error": lambda: columbus(weights=second_order, model="error"),
    "nearest": lambda: es.fit("log(PRICE) ~ AGE + SQFT", *es.datasets.baltimore()),
    "to the end": lambda: es.fit("OWNCONS ~ ROADACC", *es.datasets.eire(), model="error"),
    "sparse": lambda: fit_on(lattice(25, 30)),
    "sparse error": lambda: fit_on(lattice(25, 30), model="error"),
    "groups": lambda: fit_on(es.families.groups_from_labels(LABELS)),
    "within groups": lambda: fit_on(es.families.groups_from_labels(LABELS), absorb=LABELS),
    "unit effects": lambda: panel(absorb="unit", cov="sandwich"),
    "two-way effects": lambda: panel(absorb=["unit", "year"], model="durbin"),
    "unit effects, error": lambda: panel(absorb="unit", model="error"),
    "projected": lambda: fit_on(lattice(6, 6), absorb=HALVES, **PROJECTED),
    "projected, error": lambda: fit_on(lattice(6, 6), absorb=HALVES, model="error", **PROJECTED),
    "bipartite": lambda: fit_on(es.families.complete_bipartite(5, 9)),
    "law": eire_law,
    "law of groups": lambda: es.mle_distribution(groups([2, 3, 4]), 0.3),
    "sparse law": lambda: es.mle_distribution(lattice(33, 34), 0.1),
    "censored law": lambda: eire_law(bounds=(0, 0.4)),
    "zonal law": lambda: es.mle_distribution(groups([2, 3, 4]), 0.3, method="zonal"),
    "precise law": lambda: es.mle_distribution(es.families.star(6), "0.3", digits=20),
    "precise censored law": lambda: es.mle_distribution(
        groups(4, 3), 0.3, digits=20, bounds=(0, 1)
    ),
    "saddlepoint law": lambda: eire_law(method="saddlepoint"),
    "Fisher's law": lambda: es.groups.approximate(es.mle_distribution(groups([2, 3, 4]), 0.3)),
    "simulated law": lambda: eire_law(**SIMULATED),
    "censored simulation": lambda: eire_law(bounds=(0, 0.4), **SIMULATED),
    "bootstrap": lambda: es.bootstrap(columbus(), draws=200, seed=1),
    "bounded bootstrap": lambda: es.bootstrap(columbus(bounds=(0, 0.5)), draws=200, seed=1),
    "closed law": lambda: Balanced(6, 5).law(0.3, "median"),
    "corrected law": lambda: Balanced(6, 5).law(0.3, "bias-corrected"),
    "precise closed law": lambda: Balanced(6, 5, digits=20).law(0.3),
    "theta law": lambda: Balanced(6, 5).theta_law(-4),
    "many groups": lambda: Balanced(6, 5).large_r_law(0.3),
    "large groups": lambda: Balanced(6, 5).large_m_law(0.3),
    "sum": lambda: es.ChiSquareSum([1, -2], [3, 4], [0, 1]),
    "precise sum": lambda: es.ChiSquareSum([1, -2], [3, 4], digits=20),
    "matched sum": lambda: es.groups.approximate(es.ChiSquareSum([0.1, 0.2])),
    "sphere": lambda: es.SphereForm([-1, 0, 2], [1, 0.5, 0]),
    "enclosure": lambda: es.ChiSquareSum([1, 2], digits=20).enclosure("cdf", 1),
    "interval": lambda: columbus().exact_interval(),
    "test": lambda: columbus().exact_test(0.2),
    "likelihood ratio": lambda: columbus().lr_test(),
    "moran": lambda: es.moran_test(wave(49, 1), np.ones(49), es.datasets.columbus()[1]),
    "study": lambda: es.coverage_study(groups(6, 5), 0.3, draws=20),
    "diagnosis": lambda: es.diagnose(groups([2, 3, 4]), draws=10),
    "balanced": lambda: Balanced.of(groups(4, 3), np.ones(12)),
    "derivation": lambda: es.derive(groups([2, 3, 4])),
    "derivation with a mean": lambda: es.derive(groups(4, 3), "intercept"),
    "formula": lambda: es.derive(groups([3, 6], [2, 1])).cdf,
    "spectral": lambda: es.Weights([[0, "1/3", 1], [1, 0, 2], [1, 1, 0]]).normalize("spectral"),
    "cycle": lambda: es.families.cycle(5),
    "failure": lambda: es.InputError("A message"),
    "sarar": lambda: columbus(model="sarar"),
    "sarar, two matrices": lambda: columbus(
        model="sarar", error_weights=second_order(es.datasets.columbus()[1])[1]
    ),
    "durbin error": lambda: columbus(model="durbin-error", lagged=["INC", "X"]),
    "least squares": lambda: columbus(model="ols"),
    "adjusted": lambda: columbus(estimator="adjusted"),
    "robust": lambda: columbus(estimator="robust"),
    "given variances": lambda: columbus(variances="HOVAL"),
    "long panel": lambda: long_panel(absorb=["unit", "year"]),
    "absent cells": lambda: long_panel(slice(2, -1), absorb="unit"),
    "trends": lambda: long_panel(absorb_columns="C(unit):year"),
    "sign flips": lambda: columbus().robust_test(0.2, draws=99),
    "comparison": lambda: es.compare({"lag": columbus(), "error": columbus(model="error")}),
}


def quietly(function, *args):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.ExactSarWarning)
        return function(*args)


def numbers(value):
    """What an object says, as a flat list of floats."""
    return [float(x) for part in _parts(value) for x in np.ravel(part)]


def has_exact_results(fit):
    try:
        fit.exact_test(0.3)
    except es.InputError:
        return False
    return np.ndim(fit.lam) == 0 and fit.model != "sarar"


def _parts(value):
    if isinstance(value, es.Comparison):
        return [value.to_frame().select_dtypes("number").fillna(0)]
    if isinstance(value, es.FitResult):
        parts = [value.to_frame(), value.loglik, value.sigma2, value.residuals[:3]]
        if not value.on_bound:
            parts += [value.impacts(), value.predict()[:3]]
        if has_exact_results(value):
            parts += [[*value.exact_interval()], value.median_unbiased()]
            parts += [value.exact_test(0.3).log_pvalue]
        return parts
    if isinstance(value, es.Weights):
        return [value.to_dense(), value.parameter_space]
    if isinstance(value, es.Derivation):
        return [value.law(0.3).cdf(POINTS)]
    if isinstance(value, Balanced):
        return [value.df, value.estimate(wave(12, 1))]
    if isinstance(value, sympy.Expr):
        return [value.subs(dict.fromkeys(value.free_symbols, sympy.Rational(1, 5))).evalf()]
    if isinstance(value, Exception):
        return [len(str(value)), isinstance(value, es.InputError)]
    if hasattr(value, "cdf"):
        return [value.cdf(POINTS), value.sf(POINTS[1])]
    fields = dataclasses.asdict(value) if dataclasses.is_dataclass(value) else value._asdict()
    return [x for x in fields.values() if hasattr(x, "__float__") and np.ndim(x) == 0]
