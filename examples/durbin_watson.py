"""Exact Durbin–Watson p-values and critical values, with no zone of doubt."""

import numpy as np
from _shared import arguments

import exactsar as es


def durbin_watson(X: np.ndarray) -> es.QuadraticRatio:
    """The law of Σ (e_t − e_{t−1})² / Σ e_t², for e the residuals of independent errors on X."""
    M = np.eye(len(X)) - X @ np.linalg.pinv(X)
    steps = np.diff(M, axis=0)
    return es.QuadraticRatio(steps.T @ steps, M)


def main() -> None:
    args, rng = arguments(__doc__), np.random.default_rng(0)
    draws = 2000 if args.quick else 200_000
    print("With an intercept and a trend:\n\n  n   p at 1.2   5% point   simulated size")
    for n in (15, 30, 100):
        X = np.vander(np.arange(n), 2)
        law = durbin_watson(X)
        critical, errors = law.ppf(0.05), rng.standard_normal((n, draws))
        e = errors - X @ np.linalg.lstsq(X, errors)[0]
        size = np.mean(np.sum(np.diff(e, axis=0) ** 2, axis=0) < critical * np.sum(e**2, axis=0))
        print(f"{n:3} {law.cdf(1.2):10.4g} {critical:10.6f} {size:16.4f}")


if __name__ == "__main__":
    main()
