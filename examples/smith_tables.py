"""Tables 1 to 4 of Smith (2008), Estimation bias in spatial models with strongly connected
weight matrices.

Fifty units are linked at random with density d, and y = 0.5·Wy + 1 + 2x₁ + 3x₂ + ε, or the same
with the dependence in the errors. Smith's W and X are not published, so agreement is rough: the
tolerances allow for a fresh draw of both. The error model's exact mean assumes that its likelihood
has one peak. The exit status is 1 if a figure is missed.
"""

import math
import sys
import warnings
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from _shared import arguments, pool

import exactsar as es

N, LAM, BETA, CRITICAL_Z = 50, 0.5, (1, 2, 3), 1.65
DENSITIES = (0.30, 0.50, 0.80, 0.90, 0.95, 0.99)
# The published means by density, and how far one fresh draw of W and X may lie from them: six
# standard deviations of such draws where these are listed. Table 3 misprints β₂ at d = 0.8.
PUBLISHED = {
    "lag λ": ((0.481, 0.454, 0.369, 0.168, 0.033, -0.830), 6 * np.r_[5, 11, 28, 45, 79, 300] / 1e3),
    "lag β₀": ((1.138, 1.336, 1.942, 3.384, 4.302, 10.33), 6 * np.r_[3, 8, 20, 31, 50, 210] / 1e2),
    "lag β₁": ((1.978, 1.946, 1.922, 1.944, 1.985, 1.994), [0.35] * 6),
    "lag β₂": ((3.003, 2.9973, 3.0143, 2.9201, 2.9209, 3.012), [0.35] * 6),
    "lag σ²": ((0.92887, 0.92644, 0.91802, 0.91908, 0.90547, 0.89564), [0.05] * 6),
    "error λ": (
        (0.195, -0.038, -0.801, -1.880, -2.281, -6.363),
        6 * np.r_[18, 23, 50, 100, 170, 1000] / 1e3,
    ),
    "error β₀": ((1.064, 1.040, 0.956, 0.997, 0.998, 1.047), [0.15] * 6),
    "error β₁": ((2.010, 1.960, 2.039, 2.011, 1.994, 1.945), [0.15] * 6),
    "error β₂": ((2.939, 2.958, math.nan, 3.006, 3.037, 3.032), [0.15] * 6),
    "error σ²": ((0.937, 0.933, 0.904, 0.864, 0.823, 0.706), [0.05] * 5 + [0.13]),
    "Moran's I": (
        (0.0416, -0.0046, -0.0152, -0.0190, -0.0187, -0.0201),
        6 * np.r_[150, 40, 10, 6, 3, 1] / 1e4,
    ),
    "Moran power": (
        (0.383, 0.137, 0.091, 0.059, 0.055, 0.054),
        6 * np.r_[120, 40, 12, 10, 8, 7] / 1e3,
    ),
}


class Figure(NamedTuple):
    mean: float
    standard_error: float
    exact: float | None = None

    @classmethod
    def of(cls, values: np.ndarray) -> "Figure":
        return cls(np.mean(values), np.std(values, ddof=1) / math.sqrt(len(values)))


def random_weights(density: float, rng: np.random.Generator) -> es.Weights:
    while True:
        upper = np.triu(rng.random((N, N)) < density, 1)
        if abs(upper.sum() / math.comb(N, 2) - density) < 0.01 and upper.sum() < math.comb(N, 2):
            return es.Weights((upper | upper.T) * 1.0).normalize("spectral")


def design() -> tuple[np.ndarray, list[es.Weights]]:
    """X, and a matrix of each density."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(N), rng.random((N, 2))])
    return X, [random_weights(density, rng) for density in DENSITIES]


def law_of(W: es.Weights, **truth: Any) -> es.EstimatorLaw:
    with warnings.catch_warnings(action="ignore", category=es.PeakWarning):
        return es.mle_distribution(W, LAM, **truth)


def figures(
    W: es.Weights, X: np.ndarray, draws: int, seed: int, executor: Executor | None
) -> dict[str, Figure]:
    found, truth = {}, {"X": X, "beta": BETA}
    for model in ("lag", "error"):
        study = es.coverage_study(
            W, LAM, **truth, model=model, draws=draws, exact=None, seed=seed, executor=executor
        )
        columns = study.estimates["lam"], *study.params.to_numpy().T, study.estimates["sigma2"]
        for name, values in zip(("λ", "β₀", "β₁", "β₂", "σ²"), columns, strict=True):
            found[f"{model} {name}"] = Figure.of(values)
        law = law_of(W, **truth, model=model)
        found[f"{model} λ"] = found[f"{model} λ"]._replace(exact=law.mean())
    tests = [es.moran_test(y, X, W) for y in es.simulate(W, LAM, **truth, size=draws, seed=seed)]
    found["Moran's I"] = Figure.of(np.array([test.statistic for test in tests]))
    power = es.moran_power(W, LAM, **truth, critical_z=CRITICAL_Z)
    rejected = np.mean([test.z > CRITICAL_Z for test in tests])
    found["Moran power"] = Figure(rejected, math.sqrt(power * (1 - power) / draws), power)
    return found


def misses(name: str, place: int, figure: Figure, quick: bool) -> list[str]:
    published, tolerance = (row[place] for row in PUBLISHED[name])
    where, noise, found = f"{name} at d = {DENSITIES[place]}", 4 * figure.standard_error, []
    # The tolerances suppose Smith's 1,000 draws, so a quick run adds its own noise to them.
    if abs(figure.mean - published) > tolerance + noise * quick:
        found.append(f"{where}: simulated {figure.mean:.4f}, published {published}")
    if figure.exact is not None and abs(figure.exact - published) > tolerance:
        found.append(f"{where}: exact {figure.exact:.4f}, published {published}")
    if figure.exact is not None and abs(figure.exact - figure.mean) > noise:
        found.append(f"{where}: exact {figure.exact:.4f}, simulated {figure.mean:.4f}")
    return found


def main() -> None:
    args = arguments(__doc__)
    draws, (X, matrices) = 40 if args.quick else 1000, design()
    with pool(args.jobs) as executor:
        found = [figures(W, X, draws, seed, executor) for seed, W in enumerate(matrices)]

    print(f"Means over {draws:,} draws, with λ = {LAM} and β = {BETA}.\n")
    print(f"{'Density':<24}" + "".join(f"{density:9.2f}" for density in DENSITIES))
    missed = []
    for name, (published, _) in PUBLISHED.items():
        row = [column[name] for column in found]
        lines = {"simulated": [f.mean for f in row], "exact": [f.exact for f in row]}
        for source, values in (lines | {"published": published}).items():
            if values[0] is not None:
                label = name * (source == "simulated")
                print(f"{label:<14}{source:<10}" + "".join(f"{v:9.4f}" for v in values))
        missed += [m for i, figure in enumerate(row) for m in misses(name, i, figure, args.quick)]
    print(
        "\nThe error model's exact means assume one peak. In these designs a few data sets in a "
        "hundred\nhave a second one, so the fits are the check."
    )
    try:
        es.mle_distribution(es.families.complete(N), LAM, X=X, beta=BETA)
        missed.append("density 1 should have no estimate")
    except es.NotIdentifiedError:
        print("\nAt density 1 there is no estimate. Smith's −48.999 is where his search stopped.")
    if missed:
        sys.exit("\n".join(["Missed:", *missed]))
    print("Every figure is within its tolerance.")


if __name__ == "__main__":
    main()
