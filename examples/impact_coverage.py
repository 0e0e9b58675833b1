"""Coverage of the calibrated, guaranteed and Wald 95% intervals for coefficients and impacts."""

import math
import sys
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from _shared import arguments, pool

import exactsar as es

METHODS = ["calibrated", "guaranteed", "wald"]
MODELS, LAMS = ["lag", "durbin", "error"], [0, 0.4, 0.8]
DESIGNS, DRAWS = ["Columbus", "Eire", "Groups", "Panel", "Baltimore"], 1000
REAL = {
    "Columbus": ("CRIME", "INC", "HOVAL"),
    "Eire": ("OWNCONS", "ROADACC"),
    "Baltimore": ("PRICE", "AGE", "SQFT"),
}


def design_of(name: str, model: str) -> dict[str, Any]:
    """Real data have β, γ and σ at their estimates. The first regressor is the one shown."""
    if name in REAL:
        outcome, *slopes = REAL[name]
        data, W = getattr(es.datasets, name.lower())()
        X = data[slopes].assign(Intercept=1.0)
        fit = es.fit_arrays(data[outcome], X, W, model=model)
        beta = fit.params[X.columns].to_numpy()
        gamma = [fit.params.get(f"lag.{column}", 0) for column in X]
        design = {"weights": W, "X": X.to_numpy(), "beta": beta, "sigma": fit.sigma2**0.5}
    elif name == "Groups":
        W = es.families.groups([2, 3, 5, 8, 14], 2)
        X = np.column_stack([np.random.default_rng(1).normal(size=W.n), np.ones(W.n)])
        design, gamma = {"weights": W, "X": X, "beta": [1, 1]}, [0.5, 0]
    else:
        # Eire's 26 counties in three periods, with an effect for each county.
        W = np.kron(np.eye(3), es.datasets.eire()[1].to_dense())
        X, units = np.random.default_rng(1).normal(size=(78, 1)), np.tile(np.arange(26), 3)
        design, gamma = {"weights": es.Weights(W), "X": X, "beta": [1], "absorb": units}, [0.5]
    return design | {"model": model, "gamma": gamma if model == "durbin" else None}


def cell(rows: pd.DataFrame) -> str:
    """Each method's coverage in percent, and its median width over Wald's."""
    rates, widths = 100 * rows["rate"], rows["width"] / rows["width"]["wald"]
    ours = [f"{rates[name]:.1f} ({widths[name]:.2f})".replace("inf", "∞") for name in METHODS[:2]]
    return ", ".join([*ours, f"{rates['wald']:.1f}"])


def main() -> None:
    args, found = arguments(__doc__), {}
    # Draws that fail are counted in the table.
    warnings.simplefilter("ignore", es.ExactSarWarning)
    cells = list(enumerate(product(DESIGNS, MODELS, LAMS)))
    print("| Design | Model | λ | Draws | Coefficient | Direct | Indirect | Total |")
    print("|---" * 8 + "|")
    with pool(args.jobs) as executor:
        for seed, (name, model, lam) in cells[::10] if args.quick else cells:
            study = es.coverage_study(
                lam=lam,
                **design_of(name, model),
                draws=3 if args.quick else DRAWS,
                exact=None,
                intervals=METHODS,
                seed=seed,
                executor=executor,
            )
            table, draws = study.intervals, study.draws - study.failed
            first = study.params.columns[0]
            shown = [first, *(f"{first}, {kind}" for kind in ("direct", "indirect", "total"))]
            # In the error model the impacts are the coefficients.
            if model == "error":
                table, shown = table.loc[study.params.columns], shown[:1]
            texts = [cell(table.loc[target]) for target in shown] + [""] * (4 - len(shown))
            print(f"| {name} | {model} | {lam} | {draws} | {' | '.join(texts)} |", flush=True)
            found[name, model, lam] = table.assign(draws=draws)
    every = pd.concat(found, names=["design", "model", "lam"])
    print("\nOver every coefficient and impact:\n")
    for by in ("design", "model", "lam"):
        print((100 * every.groupby([by, "method"])["rate"].mean()).unstack().round(1), "\n")
    errors = (every["rate"] - 0.95) / np.sqrt(0.95 * 0.05 / every["draws"])
    for method in METHODS:
        rates, scores = (part.xs(method, level="method") for part in (every["rate"], errors))
        print(
            f"{method}: {len(rates)} rates from {rates.min():.1%} to {rates.max():.1%}, with mean "
            f"{rates.mean():.1%}; {rates.between(0.935, 0.965).sum()} within 93.5% to 96.5%; "
            f"{(scores < -2).sum()} over two standard errors below 95%, {(scores > 2).sum()} above"
        )
    guaranteed = every.xs("guaranteed", level="method")
    if guaranteed["rate"].mean() < 0.95 - 3 * math.sqrt(0.95 * 0.05 / study.draws / len(found)):
        sys.exit("The guaranteed intervals miss their level by more than simulation error.")


if __name__ == "__main__":
    main()
