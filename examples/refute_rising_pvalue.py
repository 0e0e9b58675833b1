"""Hypothesis searches for data on which the exact p-value against λ > λ₀ falls as λ₀ rises.

docs/theory.md proves that it cannot for real eigenvalues and no regressors, which is the control
here. Each counterexample shown is found with `exact_test`, and confirmed by counting draws on the
sphere in dense algebra that shares nothing with it. docs/conjectures.md has the results.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, groupby

import numpy as np
from _shared import arguments, inside
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import exactsar as es
from exactsar import strategies

POINTS = 16
DRAWS = 1_000_000
STANDARD_ERRORS = 5
# Where a parameter space that is unbounded below is cut.
LOWEST = -5
# Ten times the stated error of a p-value: a smaller fall does not count.
ROUNDING = 1e-9


def is_accepted(test: es.ExactTest) -> bool:
    return bool(0.025 < test.pvalue < 0.975)


@dataclass
class Data:
    weights: es.Weights
    X: np.ndarray | None
    y: np.ndarray

    @cached_property
    def fit(self) -> es.FitResult:
        return es.fit_arrays(self.y, self.X, self.weights)

    @cached_property
    def tests(self) -> list[es.ExactTest]:
        """Tests across the space, or none where the data are refused or the test is simulated."""
        low, high = self.weights.parameter_space
        try:
            if self.fit.exact_test(0.0).method != "exact":
                return []
            points = inside(max(low, LOWEST), high, POINTS)
            return [self.fit.exact_test(lam0, "greater") for lam0 in points]
        except es.ExactSarError:
            return []

    def ends_of_fall(self) -> tuple[es.ExactTest, es.ExactTest]:
        """The two tests, in order of λ₀, between which p falls furthest."""
        return max(combinations(self.tests, 2), key=lambda pair: pair[0].pvalue - pair[1].pvalue)

    def fall(self) -> float:
        first, second = self.ends_of_fall()
        return first.pvalue - second.pvalue

    def is_split(self) -> bool:
        return sum(accepted for accepted, _ in groupby(self.tests, is_accepted)) > 1

    def accepted_outside_interval(self) -> list[es.ExactTest]:
        interval = self.fit.exact_interval()
        return [test for test in self.tests if is_accepted(test) and test.lam0 not in interval]

    def counted_pvalue(self, lam0: float, z: float) -> float:
        """The share of data sets with these sufficient statistics whose score at z is positive."""
        W, identity = self.weights.to_dense(), np.eye(len(self.y))
        F = identity if self.X is None else null_space(self.X.T)
        t = self.y - lam0 * W @ self.y
        u = np.random.default_rng(0).normal(size=(DRAWS, F.shape[1]))
        u /= np.linalg.norm(u, axis=1, keepdims=True)
        filtered = t - F @ F.T @ t + np.linalg.norm(F.T @ t) * u @ F.T
        y = filtered @ np.linalg.inv(identity - lam0 * W).T
        lag, residuals = y @ W.T @ F, y @ (identity - z * W).T @ F
        centre = np.trace(np.linalg.solve(identity - z * W, W)) / len(W)
        return float(np.mean((residuals * (lag - centre * residuals)).sum(axis=1) > 0))


@st.composite
def data(draw: st.DrawFn, weights: st.SearchStrategy[es.Weights], regressors: str) -> Data:
    W = draw(weights)
    if regressors == "any":
        X = draw(strategies.regressors(W, max_columns=2))
    else:
        X = np.ones((W.n, 1)) if regressors == "intercept" else None
    y = draw(st.lists(st.integers(-9, 9), min_size=W.n, max_size=W.n, unique=True))
    return Data(W, X, np.array(y, dtype=float))


SYMMETRIC = strategies.graphs(normalize="spectral")
UNEVEN = strategies.graphs(values=st.sampled_from([1, 10, 100]))
DIRECTED = strategies.graphs(directed=True)
LARGER = strategies.graphs(min_units=8, max_units=12)
PROVED = {
    "Symmetric, no regressors": data(SYMMETRIC, "none"),
    "Row-scaled undirected, no regressors": data(UNEVEN, "none"),
}
UNPROVED = {
    "Row-scaled undirected, intercept": data(UNEVEN, "intercept"),
    "Directed, no regressors": data(DIRECTED, "none"),
    "Directed, intercept": data(DIRECTED, "intercept"),
    "Symmetric, regressors": data(SYMMETRIC, "any"),
    "Row-scaled undirected of 8 to 12 units, regressors": data(LARGER, "any"),
}


def search(name: str, cases: st.SearchStrategy[Data], examples: int) -> bool:
    """Print what turns up among the cases, and say whether p fell in any."""
    seen: list[Data] = []

    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(cases)
    def collect(case: Data) -> None:
        assume(case.tests)
        seen.append(case)

    collect()
    falling = [case for case in seen if case.fall() > ROUNDING]
    split = [case for case in falling if case.is_split()]
    missed = [case for case in split if case.accepted_outside_interval()]
    print(
        f"{name}: {len(seen)} data sets; p falls in {len(falling)}; the 95% set splits in "
        f"{len(split)}; exact_interval leaves out an accepted value in {len(missed)}"
    )
    if falling:
        deepest = max(falling, key=Data.fall)
        confirm("The deepest fall", deepest, deepest.ends_of_fall())
    for case in missed[:1]:
        confirm(f"Outside {case.fit.exact_interval()}", case, case.accepted_outside_interval()[:1])
    return bool(falling)


def confirm(title: str, case: Data, tests: Sequence[es.ExactTest]) -> None:
    print(f"  {title}\n    W = {case.weights.to_dense().round(4).tolist()}")
    print(f"    X' = {None if case.X is None else case.X.T.tolist()}, y = {case.y.tolist()}")
    for test in tests:
        counted = case.counted_pvalue(test.lam0, test.statistic)
        print(f"    p({test.lam0:.4f}) = {test.pvalue:.6f}, and {counted:.4f} by counting")
        error = np.sqrt((test.pvalue * (1 - test.pvalue) + 1 / DRAWS) / DRAWS)
        if abs(counted - test.pvalue) > STANDARD_ERRORS * error:
            raise SystemExit("The two methods disagree.")


if __name__ == "__main__":
    examples = 2 if arguments(__doc__).quick else 150
    warnings.simplefilter("ignore", es.ExactSarWarning)
    for name, cases in (PROVED | UNPROVED).items():
        if search(name, cases, examples) and name in PROVED:
            raise SystemExit("That contradicts a theorem.")
