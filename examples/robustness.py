"""Coverage of the exact, Wald and sign-flip 95% intervals for other errors than Gaussian ones.

Only the first two kinds of error are ones for which the exact interval is exact. The second
table has the sign-flip interval, which allows unequal variances, and the test for them.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from _shared import arguments, columbus, pool

import exactsar as es

LAM = 0.4
# Fewer draws of signs than by default, for speed. The test's level is the same.
FLIPS = 399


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


def sign_flips(design: dict[str, Any], errors: Any, seed: int) -> list[float]:
    """Whether the interval covers λ, its width, and whether the test for unequal variances rejects.

    Each draw has its own signs. An ordinary fit gives the same interval as a robust one.
    """
    W, X, model = design["weights"], design["X"], design.get("model", "lag")
    S = np.eye(W.n) - LAM * W.to_dense()
    mean, shocks = X @ design["beta"], design.get("sigma", 1) * errors
    y = mean + np.linalg.solve(S, shocks) if model == "error" else np.linalg.solve(S, mean + shocks)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.ExactSarWarning)
        fit = es.fit_arrays(y, X, W, model=model)
        interval = fit.robust_interval(seed=seed, draws=FLIPS)
    return [LAM in interval, interval.high - interval.low, fit.variance_test().pvalue < 0.05]


def sign_flip_table(counts: list[int], executor: Executor | None) -> None:
    each = partial(executor.map, chunksize=50) if executor else map
    for (title, design), draws in zip(designs().items(), counts, strict=True):
        heads = f"{'Errors':<32}{'sign-flip':>12}{'median width':>14}{'test rejects':>17}"
        print(f"\n{title}, {draws:,} draws a row\n{heads}")
        for seed, (name, errors) in enumerate(samplers(design).items(), 1):
            if name.startswith(("Gaussian", "Variance")):
                drawn = errors(np.random.default_rng(seed), (draws, design["weights"].n))
                rows = each(partial(sign_flips, design), drawn, range(draws))
                covers, widths, rejects = np.transpose(list(rows))
                error = 100 * covers.std() / np.sqrt(draws)
                rest = f"{np.median(widths):14.3f}{rejects.mean():17.1%}"
                print(f"{name:<30}{covers.mean():8.1%} ({error:.1f}){rest}", flush=True)


def main() -> None:
    args = arguments(__doc__)
    draws = 5 if args.quick else 2000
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
        sign_flip_table([2, 2, 2] if args.quick else [1500, 800, 800], executor)


if __name__ == "__main__":
    main()
