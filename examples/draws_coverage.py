"""Coverage of the 95% intervals from confidence draws, beside Wald's and the sandwich's.

A full run also writes every figure to draws_coverage.csv, beside this script.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _shared import arguments, pool

import exactsar as es

DRAWS, LAM, LAM_ERROR = 399, 0.4, 0.3
# Wald's and the sandwich's intervals are found for one sample in this many.
THINNING = 3
LAWS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(5)": lambda rng, n: rng.standard_t(5, n) * 0.6**0.5,
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "binary": lambda rng, n: ((rng.random(n) < 0.1) - 0.1) / 0.3,
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / (np.e**2 - np.e) ** 0.5,
}
NORMAL = LAWS["normal"]


@dataclass
class Design:
    """Every slope is 1. The errors have a mean variance of 1, and each regressor about that."""

    name: str
    method: str
    weights: Any
    X: pd.DataFrame
    errors: Callable[[np.random.Generator, int], np.ndarray] = NORMAL
    options: dict[str, Any] = field(default_factory=dict)
    cluster: np.ndarray | None = None
    lams: tuple[float, ...] = (LAM,)
    lam_error: float = 0.0
    unobserved: float = 0.0
    samples: int = 600


def standardised(frame: pd.DataFrame) -> pd.DataFrame:
    return ((frame - frame.mean()) / frame.std()).assign(Intercept=1.0).reset_index(drop=True)


def unequal(variances: Any, law: Callable[..., np.ndarray] = NORMAL) -> Callable[..., np.ndarray]:
    scales = np.sqrt(np.asarray(variances) / np.mean(variances))
    return lambda rng, n: scales * law(rng, n)


def shared(labels: np.ndarray) -> Callable[..., np.ndarray]:
    """Half of the variance is common to a cluster."""
    return lambda rng, n: (NORMAL(rng, labels.max() + 1)[labels] + NORMAL(rng, n)) / 2**0.5


def persistent(units: int) -> Callable[..., np.ndarray]:
    """An AR(1) at 0.9 for each unit."""

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        paths = NORMAL(rng, (n // units, units))
        for t in range(1, len(paths)):
            paths[t] = 0.9 * paths[t - 1] + 0.19**0.5 * paths[t]
        return paths.ravel()

    return draw


def on_maps() -> Iterator[Design]:
    data, W = es.datasets.columbus()
    X = standardised(data[["INC", "HOVAL"]])
    columbus, by_x = partial(Design, weights=W, X=X), np.exp(X["INC"])
    yield columbus("Columbus", "robust")
    yield columbus("Columbus, unequal", "robust", errors=unequal(by_x))
    yield columbus(
        "Columbus, unequal and skewed", "robust", errors=unequal(by_x, LAWS["exponential"])
    )
    yield columbus(
        "Columbus, unequal, 10% unobserved", "robust", errors=unequal(by_x), unobserved=0.1
    )
    yield columbus("Columbus, lognormal", "shuffle", errors=LAWS["lognormal"])
    error = {"options": {"model": "error"}, "lams": (), "lam_error": LAM}
    yield columbus("Error model, unequal", "robust", errors=unequal(by_x), **error)
    sarar = {"options": {"model": "sarar"}, "lam_error": LAM_ERROR}
    yield columbus("SARAR", "draws", **sarar)
    yield columbus("SARAR, unequal", "robust", errors=unequal(by_x), **sarar)
    near = W.to_dense() > 0
    second = es.Weights(1.0 * (near @ near & ~near & ~np.eye(49, dtype=bool)), ids=W.ids)
    yield Design(
        "Two matrices", "draws", [W, second.normalize("row")], X, lams=(LAM, 0.2), samples=300
    )
    data, W = es.datasets.eire()
    X = standardised(data[["ROADACC"]])
    yield Design("Eire, unequal", "robust", W, X, unequal(np.exp(X["ROADACC"])))


def in_clusters() -> Iterator[Design]:
    W, (row, column) = es.families.lattice(12, 12), np.divmod(np.arange(144), 12)
    regions = row // 3 * 4 + column // 3
    layouts = {
        "16 regions": regions,
        "10 regions": np.arange(144) * 10 // 144,
        "6 regions": row // 4 * 2 + column // 6,
        "9 regions, one with half the rows": np.maximum(regions - 7, 0),
    }
    for name, labels in layouts.items():
        X = standardised(pd.DataFrame({"x": shared(labels)(np.random.default_rng(1), 144)}))
        yield Design(f"Lattice, {name}", "robust", W, X, shared(labels), cluster=labels)
    W = es.datasets.columbus()[1]
    for periods in (10, 3, 2):
        time, unit = np.divmod(np.arange(49 * periods), 49)
        rng, options = np.random.default_rng(1), {"time": time, "absorb": unit}
        if periods == 10:
            X = pd.DataFrame({"x": persistent(49)(rng, 490)})
            yield Design(
                "Columbus × 10, AR(1), by unit", "robust", W, X, persistent(49), options, unit
            )
        else:
            X = pd.DataFrame({"x": NORMAL(rng, len(unit))})
            name = f"Columbus × {periods}, unequal"
            yield Design(name, "robust", W, X, unequal(np.exp(X["x"])), options)


def in_groups() -> Iterator[Design]:
    def groups(sizes: list[int]) -> tuple[es.Weights, pd.DataFrame, np.ndarray]:
        labels = np.repeat(np.arange(40), np.repeat(sizes, 40 // len(sizes)))
        X = pd.DataFrame({"x": NORMAL(np.random.default_rng(1), len(labels))})
        return es.families.groups(sizes, 40 // len(sizes)), X, labels

    W, X, labels = groups([2, 3, 5, 8, 14])
    errors = unequal(np.exp(X["x"]) / np.bincount(labels)[labels])
    yield Design("Unequal groups, unequal", "robust", W, standardised(X), errors)
    for sizes in ([2, 3], [3, 8], [2, 3, 5, 8, 14]):
        W, X, labels = groups(sizes)
        for name, law in LAWS.items():
            title = f"Groups of {', '.join(map(str, sizes))} with effects, {name}"
            samples = 600 if (sizes, name) == ([2, 3], "lognormal") else 200
            yield Design(title, "shuffle", W, X, law, {"absorb": labels}, samples=samples)


@cache
def designs() -> list[Design]:
    return [*on_maps(), *in_clusters(), *in_groups()]


def truth_of(design: Design) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """S⁻¹ and R⁻¹, and the value of each target, by dense algebra."""
    listed = design.weights if isinstance(design.weights, list) else [design.weights]
    periods = np.eye(len(design.X) // listed[0].n)
    matrices, identity = [np.kron(periods, W.to_dense()) for W in listed], np.eye(len(design.X))
    spread = np.linalg.inv(
        identity - sum(x * W for x, W in zip(design.lams, matrices, strict=False))
    )
    values = dict.fromkeys(design.X, 1.0)
    if len(design.lams) == 2:
        values |= {"lam1": design.lams[0], "lam2": design.lams[1]}
    else:
        names = ["lam", "lam_error"][: len(design.lams) + bool(design.lam_error)]
        values |= dict(zip(names, [*design.lams, design.lam_error], strict=False))
    direct, total = spread.diagonal().mean(), spread.sum(axis=1).mean()
    for name in design.X.columns.difference(["Intercept"]) if design.lams else ():
        impacts = {"direct": direct, "indirect": total - direct, "total": total}
        values |= {f"{name}, {kind}": value for kind, value in impacts.items()}
    return spread, np.linalg.inv(identity - design.lam_error * matrices[0]), values


def ends_of(result: es.FitResult, method: str, seed: int) -> dict[str, Any]:
    asked, found = {"method": method, "draws": DRAWS, "seed": seed}, {}
    for table in (result.lam_intervals, result.intervals, result.impact_intervals):
        try:
            frame = table(**asked)
        except es.InputError:
            # Beside the groups' effects λ̂ can exceed 1, and then it implies no impacts.
            continue
        names = [name if isinstance(name, str) else ", ".join(name) for name in frame.index]
        found |= zip(names, frame.to_numpy()[:, 1:3], strict=True)
    return found


def study(number: int, samples: int | None) -> pd.DataFrame:
    """For each target and method: the samples with an interval, its coverage and median width."""
    warnings.simplefilter("ignore", es.ExactSarWarning)
    design, rng, rows = designs()[number], np.random.default_rng(number), []
    (spread, smear, truth), n = truth_of(design), len(design.X)
    options = design.options | ({"missing": "unobserved"} if design.unobserved else {})
    # The sandwich allows what the method does. With no clusters, each row is its own.
    robust = {"cluster": np.arange(n) if design.cluster is None else design.cluster}
    sandwich = robust if design.method == "robust" else {"cov": "sandwich"}
    for sample in range(samples or design.samples):
        y = spread @ (design.X.to_numpy().sum(axis=1) + smear @ design.errors(rng, n))
        y[rng.random(n) < design.unobserved] = np.nan
        fit = partial(es.fit_arrays, y, design.X, design.weights, **options)
        try:
            found = {"draws": ends_of(fit(cluster=design.cluster), design.method, sample)}
            if sample % THINNING == 0:
                found["wald"] = ends_of(fit(), "wald", sample)
                found["sandwich"] = ends_of(fit(**sandwich), "wald", sample)
        except (es.ConvergenceError, es.NotIdentifiedError):
            continue
        rows += [
            (target, method, low <= truth[target] <= high, high - low if low < high else 0.0)
            for method, ends in found.items()
            for target, (low, high) in ends.items()
            if target in truth
        ]
    by_cell = pd.DataFrame(rows, columns=["target", "method", "covers", "width"]).groupby(
        ["target", "method"], sort=False
    )
    table = by_cell.agg(
        samples=("covers", "size"), coverage=("covers", "mean"), width=("width", "median")
    )
    return pd.concat({(design.name, design.method): table}, names=["design", "change"])


def line(table: pd.DataFrame) -> str:
    """The range of coverage over the targets, and for λ the draws' width over the sandwich's."""
    (name, change), cells = table.index[0][:2], table.droplevel(["design", "change"]).unstack()
    rates = 100 * cells["coverage"]
    ranges = [f"{rates[m].min():.1f}–{rates[m].max():.1f}" for m in ("draws", "wald", "sandwich")]
    widths, samples = cells["width"].filter(regex="^lam1?$", axis=0).iloc[0], table["samples"].max()
    width = widths["draws"] / widths["sandwich"]
    return f"| {name} | {change} | {samples} | {' | '.join(ranges)} | {width:.2f} |"


def main() -> None:
    args = arguments(__doc__)
    numbers = range(0, len(designs()), 11 if args.quick else 1)
    run, tables = partial(study, samples=2 if args.quick else None), []
    print("| Design | Method | Samples | Draws | Wald's | Sandwich | Width |\n" + "|---" * 7 + "|")
    with pool(args.jobs) as executor:
        for table in (executor.map if executor else map)(run, numbers):
            print(line(table), flush=True)
            tables.append(table)
    if not args.quick:
        pd.concat(tables).to_csv(Path(__file__).with_suffix(".csv"), float_format="%.4g")


if __name__ == "__main__":
    main()
