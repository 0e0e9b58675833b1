"""Figures 1 to 4 of Hillier and Martellosio, Exact properties of the maximum likelihood estimator
in spatial autoregressive models. They are written to the folder of --output.
"""

from functools import partial
from typing import Any

import numpy as np
from _shared import draw_figures, inside, panels

import exactsar as es

TRUTHS = (-0.5, 0, 0.5)


def single_peak_condition(count: int) -> Any:
    """Example 5: each of 20 units has two neighbours behind it and two ahead."""
    figure, axes = panels(["$a_4$ = 0.9", "$a_4$ = 0"], "λ", r"tr $C_\lambda^2$")
    for ax, last in zip(axes, (0.9, 0), strict=True):
        links = sum(a * np.eye(20, k=k) for k, a in {-2: 1, -1: 1, 1: 1, 2: last}.items())
        W = es.Weights(links).normalize("row")
        lam, omega = inside(*W.parameter_space, 5 * count), W.eigenvalues()
        g = omega / (1 - lam[:, None] * omega)
        ax.plot(lam, ((g - g.mean(axis=1, keepdims=True)) ** 2).real.sum(axis=1))
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set_yscale("symlog")
    return figure


def balanced_densities(count: int) -> Any:
    figure, (left, right) = panels(["m = 10", "r = 10"], "z", "Density at λ = 0.5")
    z = inside(-1, 1, count)
    for size in (2, 5, 10, 50):
        left.plot(z, es.groups.Balanced(10, size).law(0.5).pdf(z), label=f"r = {size}")
        right.plot(z, es.groups.Balanced(size, 10).law(0.5).pdf(z), label=f"m = {size}")
    left.legend()
    right.legend()
    return figure


def bipartite_densities(count: int, intercept: bool) -> Any:
    """Symmetric weights with no regressors, or row-standardised ones with an intercept."""
    figure, axes = panels([f"λ = {lam}" for lam in TRUTHS], "z", "Density")
    z = inside(-1, 0 if intercept else 1, count)
    for ax, lam in zip(axes, TRUTHS, strict=True):
        for n in (5, 10):
            W = es.families.complete_bipartite(2, n - 2, "row" if intercept else "spectral")
            law = es.mle_distribution(W, lam, X=np.ones(n) if intercept else None)
            ax.plot(z, law.pdf(z), label=f"n = {n}")
        ax.plot(z, es.groups.bipartite_limit(lam, intercept=intercept).pdf(z), "k--", label="n → ∞")
        ax.set_ylim(0, 4)
    axes[0].legend()
    return figure


if __name__ == "__main__":
    figures = {
        "exact_properties_1": single_peak_condition,
        "exact_properties_2": balanced_densities,
        "exact_properties_3": partial(bipartite_densities, intercept=False),
        "exact_properties_4": partial(bipartite_densities, intercept=True),
    }
    draw_figures(__doc__, figures)
