"""Figures 1 to 3 of Smith (2008), Estimation bias in spatial models with strongly connected weight
matrices. They are written to the folder of --output.

The design is that of smith_tables.py. Figure 3 adds the exact density to each histogram, and is
drawn for the error model too.
"""

from functools import partial
from typing import Any

import numpy as np
from _shared import draw_figures, inside, panels
from smith_tables import BETA, DENSITIES, LAM, N, design, law_of

import exactsar as es

SHOWN = (0.50, 0.80, 0.90, 0.99)
# Beyond this, the error model's likelihood has a second peak too often for a density.
ONE_PEAK_UP_TO = 0.6


def two_units(count: int) -> Any:
    """With two units, W is a point (w₁₂, w₂₁) of a square whose side is the largest weight."""
    figure, (ax,) = panels(["Weights matrices for two units"], "$w_{12}$", "$w_{21}$")
    angles = np.linspace(0, np.pi / 2, count)
    for corner, name in enumerate(("$W_*$: weakly\nconnected", "$W^*$: strongly\nconnected")):
        inward = 1 - 2 * corner
        x, y = (corner + inward * 0.55 * np.r_[0, side(angles)] for side in (np.cos, np.sin))
        ax.fill(x, y, alpha=0.3)
        ax.text(*[corner + inward * 0.25] * 2, name, ha="center", va="center", size=8)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.set_xticks([0, 1], ["0", "b"])
    ax.set_yticks([0, 1], ["0", "b"])
    return figure


def complete_graph_likelihood(count: int) -> Any:
    """It rises without limit towards the lower end of the space, whatever the data."""
    W, (X, _) = es.families.complete(N), design()
    y, lam = es.simulate(W, LAM, X=X, beta=BETA, seed=0), inside(*W.parameter_space, count)
    filtered = y[:, None] - np.outer(W.to_dense() @ y, lam)
    first = np.log(1 - np.outer(lam, W.eigenvalues())).sum(axis=1)
    second = -N / 2 * np.log(np.linalg.lstsq(X, filtered)[1] / N)
    figure, (ax,) = panels(["The complete graph, n = 50"], "λ", "Log-likelihood")
    ax.plot(lam, first, "--", label="First term: log-determinant")
    ax.plot(lam, second, ":", label="Second term: sum of squares")
    ax.plot(lam, first + second, "k", label="Their sum")
    ax.legend(fontsize=8)
    return figure


def estimates(count: int, model: str) -> Any:
    X, matrices = design()
    titles = [f"Density {density:.2f}" for density in SHOWN]
    figure, axes = panels(titles, f"Estimate of λ = {LAM} in the {model} model", "Density", 2)
    for ax, density in zip(axes, SHOWN, strict=True):
        W, truth = matrices[DENSITIES.index(density)], {"X": X, "beta": BETA, "model": model}
        study = es.coverage_study(W, LAM, **truth, draws=count * 5 // 2, exact=None)
        fitted = study.estimates["lam"]
        ax.hist(fitted, 30, density=True, alpha=0.4, label=f"{len(fitted):,} fits")
        z = inside(fitted.min(), 1 if model == "lag" else ONE_PEAK_UP_TO, count)
        ax.plot(z, law_of(W, **truth).pdf(z), label="Exact" + ", given one peak" * (model != "lag"))
        ax.axvline(LAM, color="black", linewidth=1, label="True λ")
    axes[0].legend()
    return figure


FIGURES = {
    "smith_1": two_units,
    "smith_2": complete_graph_likelihood,
    "smith_3": partial(estimates, model="lag"),
    "smith_3_error_model": partial(estimates, model="error"),
}

if __name__ == "__main__":
    draw_figures(__doc__, FIGURES)
