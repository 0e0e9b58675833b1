"""Figures 1 to 13 of Hillier and Martellosio, Exact likelihood inference in group interaction
network models. They are written to the folder of --output.

The paper's text does not give every size in Figures 7 to 13. Those that it leaves out are ours.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from _shared import draw_figures, inside, panels

import exactsar as es
from exactsar.groups import Balanced

TRUTHS = (-0.5, 0, 0.5)
AT_EACH_TRUTH = [f"λ = {lam}" for lam in TRUTHS]
ESTIMATORS = ("ml", "median", "mean", "bias-corrected")


def large_r_density(count: int) -> Any:
    figure, axes = panels(AT_EACH_TRUTH, "z", "Density, r = m = 10")
    z, design = inside(-1, 1, count), Balanced(10, 10)
    for ax, lam in zip(axes, TRUTHS, strict=True):
        ax.plot(z, design.law(lam).pdf(z), label="exact")
        ax.plot(z, design.large_r_law(lam).pdf(z), "k--", label="large r")
    axes[0].legend()
    return figure


def large_m_density(count: int) -> Any:
    figure, axes = panels(AT_EACH_TRUTH, "z", "Density, r = 10")
    z = inside(-1, 1, count)
    for ax, lam in zip(axes, TRUTHS, strict=True):
        for m in (5, 50):
            ax.plot(z, Balanced(m, 10).law(lam).pdf(z), label=f"exact, m = {m}")
        ax.plot(z, Balanced(50, 10).large_m_law(lam).pdf(z), "k--", label="large m")
    axes[0].legend()
    return figure


def median_bias(count: int) -> Any:
    figure, (left, right) = panels(["m = 5", "r = 5"], "λ", "Median bias")
    lams = inside(-1, 1, min(count, 40))

    def curve(ax: Any, law: Any, *style: str, label: str) -> None:
        ax.plot(lams, [law(lam).median_bias() for lam in lams], *style, label=label)

    for size in (5, 10, 20):
        curve(left, Balanced(5, size).law, label=f"r = {size}")
        curve(right, Balanced(size, 5).law, label=f"m = {size}")
    curve(left, Balanced(5, 5).large_r_law, "k--", label="large r")
    curve(right, Balanced(5, 5).large_m_law, "k--", label="large m")
    left.legend()
    right.legend()
    return figure


def band(ax: Any, estimates: np.ndarray, interval: Any, **style: Any) -> None:
    ends = interval(estimates)
    (line,) = ax.plot(estimates, ends.low, **style)
    ax.plot(estimates, ends.high, color=line.get_color(), linestyle=line.get_linestyle())


def exact_bands(count: int) -> Any:
    figure, (ax,) = panels(["m = 5"], r"$\hat\lambda$", "95% interval for λ")
    estimates = inside(-4, 1, count)
    for r in (1, 2, 5, 10, 20):
        band(ax, estimates, Balanced(5, r).interval, label=f"r = {r}")
    ax.plot(estimates, estimates, "k:")
    ax.legend(fontsize="small")
    return figure


def large_r_bands(count: int) -> Any:
    figure, axes = panels(["m = 5, r = 5", "m = 50, r = 5"], r"$\hat\lambda$", "95% interval for λ")
    estimates = inside(-1, 1, count)
    for ax, m in zip(axes, (5, 50), strict=True):
        band(ax, estimates, Balanced(m, 5).interval, label="exact")
        band(ax, estimates, Balanced(m, 5).large_r_interval, c="k", ls="--", label="large r")
    axes[0].legend()
    return figure


def variances(count: int) -> Any:
    sizes = list(product((5, 10, 50), repeat=2))
    figure, axes = panels([f"r = {r}, m = {m}" for r, m in sizes], "λ", "Variance")
    lams = inside(-1, 1, min(count // 2, 30))
    for ax, (r, m) in zip(axes, sizes, strict=True):
        design = Balanced(m, r)
        ax.plot(lams, [design.law(lam).var() for lam in lams], label="exact")
        ax.plot(lams, design.approximate_var(lams), "--", label="third order")
        ax.plot(lams, [design.large_r_law(lam).var() for lam in lams], "-.", label="large r")
        ax.plot(lams, [design.large_m_law(lam).var() for lam in lams], ":", label="large m")
    axes[0].legend()
    return figure


def two_group_densities(count: int, rows: list[list[tuple[int, int]]], low: int = -2) -> Any:
    """A row of panels for each list of group sizes, with a curve for each pair in the list."""
    figure, axes = panels(AT_EACH_TRUTH * len(rows), "z", "Density")
    z = inside(low, 1, count)
    for ax, (pairs, lam) in zip(axes, product(rows, TRUTHS), strict=True):
        for pair in pairs:
            law = es.mle_distribution(es.families.groups(pair), lam)
            ax.plot(z, law.pdf(z), label="groups of {} and {}".format(*pair))
        ax.set_ylim(0, min(3, ax.get_ylim()[1]))
    for ax in axes[:: len(TRUTHS)]:
        ax.legend(fontsize="small")
    return figure


def underestimation(count: int) -> Any:
    titles = ["Groups of 10 and 20", "Two groups, 30 people"]
    figure, (left, right) = panels(titles, "λ", r"Pr($\hat\lambda$ ≤ λ)")
    lams = inside(-1, 1, min(count, 200))

    def curve(ax: Any, W: es.Weights, label: str) -> None:
        ax.plot(lams, [es.mle_distribution(W, lam).underestimation() for lam in lams], label=label)

    for r in (1, 5, 20):
        curve(left, es.families.groups([10, 20], r), f"{r} of each")
    for m in (15, 10, 5, 2):
        curve(right, es.families.groups([m, 30 - m]), f"{m} and {30 - m}")
    left.legend()
    right.legend()
    return figure


def corrections(count: int, measure: str, name: str) -> Any:
    sizes = [(5, 5), (5, 20), (20, 5)]
    figure, axes = panels([f"r = {r}, m = {m}" for r, m in sizes], "λ", name)
    lams = inside(-1, 1, min(count // 4, 25))
    for ax, (r, m) in zip(axes, sizes, strict=True):
        for estimator, style in zip(ESTIMATORS, ("-", "--", "-.", ":"), strict=True):
            laws = (Balanced(m, r).law(lam, estimator) for lam in lams)
            ax.plot(lams, [getattr(law, measure)() for law in laws], style, label=estimator)
    axes[0].legend()
    return figure


FIGURES = [
    large_r_density,
    large_m_density,
    median_bias,
    exact_bands,
    large_r_bands,
    variances,
    partial(two_group_densities, rows=[[(2, 2), (2, 8), (2, 98)]], low=-1),
    underestimation,
    partial(corrections, measure="bias", name="Bias"),
    partial(corrections, measure="rmse", name="RMSE"),
    partial(corrections, measure="median_bias", name="Median less λ"),
    partial(two_group_densities, rows=[[(m, n - m) for n in (15, 30, 100)] for m in (3, 4, 6)]),
    partial(two_group_densities, rows=[[(m, 25 - m) for m in (3, 4, 6, 12)]]),
]

if __name__ == "__main__":
    draw_figures(__doc__, {f"group_interaction_{i}": draw for i, draw in enumerate(FIGURES, 1)})
