"""Coverage of the exact and Wald 95% intervals when the errors are not Gaussian.

Only the first two kinds of error are ones for which the exact interval is exact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from _shared import arguments, columbus, pool

import exactsar as es

LAM = 0.4


def designs() -> dict[str, dict[str, Any]]:
    W = es.families.groups([3, 5, 8, 14], 3)
    X = np.column_stack([np.random.default_rng(0).normal(size=W.n), np.ones(W.n)])
    return {
        "Columbus, lag model": columbus("lag"),
        "Columbus, error model": columbus("error"),
        "Three groups each of 3, 5, 8 and 14, lag model": {"weights": W, "X": X, "beta": [1, 1]},
    }


def samplers(design: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """Errors with mean zero, and a variance of one on average over the units."""
    x, neighbours = design["X"][:, 0], np.diff(design["weights"].to_sparse().indptr)

    def with_variances(variances: Any) -> Callable[..., Any]:
        return lambda rng, shape: rng.normal(0, np.sqrt(variances / variances.mean()), shape)

    return {
        "Gaussian": lambda rng, shape: rng.standard_normal(shape),
        "Multivariate t, 3 d.f.": lambda rng, shape: (
            rng.standard_normal(shape) / np.sqrt(rng.chisquare(3, (shape[0], 1)))
        ),
        "Independent t, 3 d.f.": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
        "Exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
        "Log-normal": lambda rng, shape: (
            (rng.lognormal(size=shape) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e)
        ),
        "Variance ∝ exp(standardised x)": with_variances(np.exp((x - x.mean()) / x.std())),
        "Variance ∝ neighbours": with_variances(neighbours),
        "Variance ∝ 1/neighbours": with_variances(1 / neighbours),
    }


def main() -> None:
    args = arguments(__doc__)
    draws = 15 if args.quick else 2000
    print(f"λ = {LAM}, {draws:,} draws a row. Simulation standard errors are in brackets.")
    with pool(args.jobs) as executor:
        for title, design in designs().items():
            print(f"\n{title}\n{'Errors':<32}{'exact':>12}{'Wald':>14}{'bias':>17}")
            for seed, (name, errors) in enumerate(samplers(design).items(), 1):
                study = es.coverage_study(
                    lam=LAM, **design, errors=errors, draws=draws, seed=seed, executor=executor
                )
                rates = "".join(
                    f"{c.rate:8.1%} ({100 * c.standard_error:.1f})"
                    for c in (study.exact, study.wald)
                )
                print(f"{name:<30}{rates}{study.bias:9.3f} ({study.bias_se:.3f})", flush=True)


if __name__ == "__main__":
    main()
