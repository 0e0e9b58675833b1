"""The bias of λ̂ with plain dummies and with the centred score, and the exact test's size."""

import math
import sys
import warnings

import numpy as np
import pandas as pd
import scipy.linalg
from _shared import arguments

import exactsar as es


def unbalanced_panel(rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    links = es.datasets.columbus()[1].to_dense() > 0
    present = np.sort(rng.permutation(196)[20:])
    year, unit = np.divmod(present, 49)
    return np.kron(np.eye(4), links)[present][:, present], [unit, year]


def schools(rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    halves = np.triu(rng.random((12, 12, 12)) < 0.2, 1)
    friendships = scipy.linalg.block_diag(*(halves + halves.swapaxes(1, 2)))
    return friendships, [np.repeat(np.arange(12), 12)]


def regions(rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    row, column = np.divmod(np.arange(144), 12)
    return es.families.lattice(12, 12).to_dense() > 0, [row // 3 * 4 + column // 3]


DESIGNS = [
    ("Columbus × 4 years, a tenth absent, unit and year effects", unbalanced_panel, "lag", 0.5),
    ("12 schools of 12, sparse friendships with isolates", schools, "lag", 0.4),
    ("12 × 12 lattice, 16 regions", regions, "lag", 0.4),
    ("The same, error model", regions, "error", 0.4),
]


def main() -> None:
    draws = 12 if arguments(__doc__).quick else 1000
    warnings.simplefilter("ignore", es.ExactSarWarning)
    print("| Design | λ | Mean, plain dummies | Mean, centred | Its s.e. | Size of the 5% test |")
    print("|---|---|---|---|---|---|")
    for name, make, model, lam in DESIGNS:
        rng = np.random.default_rng(0)
        links, labels = make(rng)
        W, x = es.Weights(links).normalize(), rng.normal(size=len(links))
        dummies = scipy.linalg.orth(
            np.hstack([pd.get_dummies(part, dtype=float) for part in labels])
        )
        X = np.column_stack([x, dummies])
        beta = np.r_[1, rng.normal(size=dummies.shape[1])]
        found = []
        for y in es.simulate(W, lam, X=X, beta=beta, model=model, size=draws, seed=rng):
            centred = es.fit_arrays(y, x, W, absorb=labels, model=model)
            plain = es.fit_arrays(y, X, W, model=model)
            found.append([plain.lam, centred.lam, centred.exact_test(lam).pvalue < 0.05])
        (biased, mean, size), error = np.mean(found, axis=0), np.std(found, axis=0)[1] / draws**0.5
        print(f"| {name} | {lam} | {biased:.3f} | {mean:.3f} | {error:.3f} | {size:.1%} |")
        # The centred estimate keeps a bias of order 1/n.
        if abs(mean - lam) > 3.5 * error + 0.01:
            sys.exit("The centred estimate is biased.")
        if abs(size - 0.05) > 3.5 * math.sqrt(0.05 * 0.95 / draws):
            sys.exit("The exact test misses its size by more than simulation error.")


if __name__ == "__main__":
    main()
