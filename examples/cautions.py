"""How often each caution fires on clean data, and what heavy tails do beside the groups' effects.

Clean data follow the fitted model, with normal errors and λ = 0.4.
"""

import warnings
from collections import Counter
from functools import cache, partial
from typing import Any

import numpy as np
from _shared import arguments, design_of, pool

import exactsar as es

LAM = 0.4
# Words by which to tell each caution.
CAUTIONS = {
    "row sums": "row sums of W",
    "islands": "no neighbours",
    "own past": "earlier period",
    "gross rows": "rests on row",
    "heavy tails": "heavy tails",
    "serial correlation": "serially correlated",
    "binary": "two values",
    "demeaned": "demeaning",
    "no group effects": "groups have no effects",
    "one cluster": "rests on one cluster",
}
ERRORS = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "t, 5 d.f.": lambda rng, n: rng.standard_t(5, n) * np.sqrt(0.6),
    "Exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "Log-normal": lambda rng, n: (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.e**2 - np.e),
}
GROUPS = "Ten groups each of 2, 3, 5 and 9, with effects"


@cache
def designs() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """What to simulate from, and further arguments of `fit_arrays`."""
    rng, columbus = np.random.default_rng([0, 1]), design_of("columbus", "CRIME", "INC", "HOVAL")
    groups, sizes = es.families.groups([2, 3, 5, 9], 10), np.repeat([2, 3, 5, 9], 10)
    in_groups = {"weights": groups, "X": rng.normal(size=(groups.n, 1)), "beta": [1], "sigma": 1}
    panel = {**in_groups, "weights": columbus["weights"], "X": rng.normal(size=(147, 1))}
    cells = {"time": np.repeat(range(3), 49), "absorb": np.tile(range(49), 3)}
    return {
        "Eire": (design_of("eire", "OWNCONS", "ROADACC"), {}),
        "Columbus": (columbus, {}),
        "Columbus, in ten clusters": (columbus, {"cluster": np.arange(49) // 5}),
        "Baltimore": (design_of("baltimore", "PRICE", "PATIO", "AGE", "SQFT"), {}),
        "Columbus in three periods, with unit effects": (panel, cells),
        GROUPS: (in_groups, {"absorb": np.repeat(range(40), sizes)}),
    }


def fitted(name: str, errors: str, seed: int, **more: Any) -> es.FitResult:
    design, options = designs()[name]
    W, X = design["weights"], design["X"]
    t = X @ design["beta"] + design["sigma"] * ERRORS[errors](np.random.default_rng(seed), len(X))
    y = np.linalg.solve(np.eye(W.n) - LAM * W.to_dense(), t.reshape(-1, W.n).T).T.ravel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.ExactSarWarning)
        return es.fit_arrays(y, X, W, **options, **more)


def fired(name: str, seed: int) -> list[str]:
    text = " ".join(fitted(name, "Gaussian", seed).cautions)
    return [caution for caution, words in CAUTIONS.items() if words in text]


def under_tails(name: str, errors: str, seed: int) -> list[bool]:
    """Whether the exact test and the sandwich's reject the true λ, and the caution fires."""
    result = fitted(name, errors, seed, cov="sandwich")
    rejects = result.exact_test(LAM).pvalue < 0.05
    fires = CAUTIONS["heavy tails"] in " ".join(result.cautions)
    return [rejects, LAM not in result.wald_interval(), fires]


def main() -> None:
    args = arguments(__doc__)
    draws = 2 if args.quick else 500
    with pool(args.jobs) as executor:
        each = partial(executor.map, chunksize=50) if executor else map
        print(f"Cautions on clean data, in {draws} draws a row")
        for name in designs():
            counts = Counter(c for found in each(partial(fired, name), range(draws)) for c in found)
            rates = ", ".join(f"{c} {count / draws:.1%}" for c, count in counts.most_common())
            print(f"{name:<50}{rates or 'none'}", flush=True)
        for name in (GROUPS, "Columbus"):
            print(f"\n{name}\n{'Errors':<14}{'exact rejects':>15}{'sandwich':>15}{'caution':>15}")
            for errors in ERRORS:
                rates = np.mean(list(each(partial(under_tails, name, errors), range(draws))), 0)
                print(f"{errors:<14}" + "".join(f"{rate:15.1%}" for rate in rates), flush=True)


if __name__ == "__main__":
    main()
