"""Tables 1 to 4 of Olejnik and Olejnik (2020), QML estimation with non-summable weight matrices.

The model is y = 0.3·Wy + 2 + 3x + ε. The paper does not pin down x or the first three matrices;
those used here are the ones that match its tables. The exit status is 1 if a figure is missed.
"""

import sys
from functools import partial

import numpy as np
from _shared import arguments, pool
from scipy.optimize.elementwise import find_root

import exactsar as es

SIZES = (125, 250, 500, 750, 1000, 1500)
PARAMETERS = ("λ", "intercept", "slope", "σ²")
# For each table and parameter, the published means by size, then the standard deviations.
PUBLISHED = np.fromstring(
    """
    0.2800 0.2905 0.2950 0.2965 0.2973 0.2982   0.0811 0.0575 0.0413 0.0339 0.0292 0.0241
    2.0555 2.0268 2.0134 2.0101 2.0080 2.0055   0.2436 0.1764 0.1252 0.1038 0.0881 0.0736
    3.0855 3.0407 3.0213 3.0152 3.0115 3.0078   0.3472 0.2467 0.1771 0.1456 0.1255 0.1036
    0.9787 0.9879 0.9954 0.9970 0.9975 0.9982   0.1262 0.0917 0.0652 0.0528 0.0462 0.0373

    0.2805 0.2895 0.2955 0.2964 0.2975 0.2986   0.0823 0.0574 0.0412 0.0329 0.0289 0.0237
    2.0589 2.0314 2.0136 2.0105 2.0077 2.0041   0.2580 0.1781 0.1269 0.1011 0.0893 0.0726
    3.0834 3.0450 3.0193 3.0152 3.0109 3.0061   0.3528 0.2463 0.1767 0.1411 0.1242 0.1015
    0.9771 0.9894 0.9953 0.9961 0.9978 0.9983   0.1263 0.0909 0.0632 0.0522 0.0452 0.0373

    0.2967 0.2988 0.2992 0.2997 0.2996 0.2998   0.0245 0.0170 0.0121 0.0099 0.0086 0.0070
    2.0133 2.0041 2.0027 2.0011 2.0019 2.0003   0.1543 0.1055 0.0723 0.0591 0.0507 0.0412
    3.0144 3.0054 3.0033 3.0012 3.0018 3.0010   0.1059 0.0741 0.0523 0.0429 0.0371 0.0303
    0.9784 0.9903 0.9938 0.9956 0.9977 0.9986   0.1278 0.0885 0.0626 0.0520 0.0433 0.0362

    0.2972 0.2983 0.2988 0.2993 0.2990 0.2992   0.0325 0.0250 0.0191 0.0162 0.0145 0.0126
    2.0078 2.0036 2.0029 2.0016 2.0033 2.0023   0.1278 0.0954 0.0699 0.0577 0.0516 0.0444
    3.0073 3.0050 3.0034 3.0021 3.0032 3.0024   0.0868 0.0712 0.0574 0.0497 0.0451 0.0399
    0.9768 0.9869 0.9934 0.9960 0.9974 0.9983   0.1235 0.0895 0.0632 0.0518 0.0436 0.0362
    """,
    sep=" ",
).reshape(4, len(PARAMETERS), 2, len(SIZES))
# A mean may differ by this many published standard deviations, and a deviation by this share.
MEAN_TOLERANCE, SD_TOLERANCE = 0.07, 0.08
DRAWS = 10_000


def weights(table: int, n: int) -> es.Weights:
    distance = np.abs(np.subtract.outer(np.arange(n), np.arange(n))).astype(float)
    np.fill_diagonal(distance, np.inf)
    if table == 4:
        return es.Weights(1 / distance).normalize("norm")
    W, hub = (distance == 1) * 1.0, n // 2
    if table == 3:
        W /= W.sum(axis=1, keepdims=True)
        W[hub] += n**-0.5
        W[:, hub] += n**-0.5
        W[hub, hub] = 0
        return es.Weights(W)
    W[hub] = W[:, hub] = distance[hub] ** (-2 if table == 1 else -1)
    return es.Weights(W).normalize("row")


def estimate_all(W: es.Weights, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The estimates for every column of y at once, without the standard errors of a full fit."""
    values, lagged, projector = W.eigenvalues(), W.lag(y), np.linalg.pinv(X)
    p, q = (v - X @ (projector @ v) for v in (y, lagged))

    def score(lam: np.ndarray, pp: np.ndarray, pq: np.ndarray, qq: np.ndarray) -> np.ndarray:
        trace = (values / (1 - lam[..., None] * values)).real.mean(axis=-1)
        return (pq - lam * qq) / (pp - 2 * lam * pq + lam**2 * qq) - trace

    products = tuple((a * b).sum(axis=0) for a, b in ((p, p), (p, q), (q, q)))
    ends = 0.999 * np.array(W.parameter_space)
    lam = find_root(score, tuple(ends), args=products, tolerances={"xatol": 1e-11}).x
    sigma2 = ((p - lam * q) ** 2).mean(axis=0)
    return np.column_stack([lam, *(projector @ (y - lam * lagged)), sigma2])


def replicate(cell: tuple[int, int], quick: bool) -> np.ndarray:
    """The estimates by draw. The first draws also go through the fitter, which must agree."""
    table, n = cell
    W, X = weights(table, n), np.column_stack([np.ones(n), np.linspace(-10, 10, n)])
    outcomes = es.simulate(W, 0.3, X=X, beta=[2, 3], size=DRAWS, seed=[table, n])
    found = np.vstack([estimate_all(W, X, part.T) for part in np.split(outcomes, 10)])
    checked = 10 if quick else max(2, 3_000_000 // n**2)
    for y, row in zip(outcomes[:checked], found, strict=False):
        fit = es.fit_arrays(y, X, W)
        np.testing.assert_allclose([fit.lam, *fit.params, fit.sigma2], row, rtol=0, atol=1e-7)
    return found


def main() -> None:
    args = arguments(__doc__)
    cells = [(table, n) for table in (1, 2, 3, 4) for n in SIZES[: 1 if args.quick else None]]
    print(f"Mean (standard deviation) over {DRAWS:,} draws, above the published value.")
    gaps = []
    with pool(args.jobs) as executor:
        results = (executor.map if executor else map)(partial(replicate, quick=args.quick), cells)
        for (table, n), found in zip(cells, results, strict=True):
            if n == SIZES[0]:
                print(f"\n{f'Table {table}':<11}" + "".join(f"{name:>17}" for name in PARAMETERS))
            ours = found.mean(axis=0), found.std(axis=0, ddof=1)
            means, sds = theirs = PUBLISHED[table - 1, :, :, SIZES.index(n)].T
            for label, row in ((f"n = {n}", ours), ("  published", theirs)):
                figures = "".join(f"{m:8.4f} ({sd:.4f})" for m, sd in zip(*row, strict=True))
                print(f"{label:<11}{figures}", flush=True)
            gaps.append([np.abs(ours[0] - means) / sds, np.abs(ours[1] / sds - 1)])
    mean_gap, sd_gap = np.max(gaps, axis=(0, 2))
    print(
        f"\nLargest gap in a mean: {mean_gap:.3f} standard deviations (allowed: {MEAN_TOLERANCE})."
        f"\nLargest gap in a standard deviation: {sd_gap:.1%} (allowed: {SD_TOLERANCE:.0%})."
    )
    if not (mean_gap <= MEAN_TOLERANCE and sd_gap <= SD_TOLERANCE):
        sys.exit("The published tables are missed.")


if __name__ == "__main__":
    main()
