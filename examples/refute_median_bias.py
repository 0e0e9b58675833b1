"""Hypothesis refutes the two conjectures in section 4.5 of Hillier and Martellosio, Exact
likelihood inference in group interaction network models.

They are that the median bias is negative wherever λ is above the last breakpoint, and positive
wherever it is below the first. Each counterexample is confirmed to 20 digits, in ball arithmetic.
"""

from collections.abc import Callable

from _shared import arguments
from hypothesis import Phase, find, settings

import exactsar as es
from exactsar import strategies

SEARCH = settings(max_examples=5000, derandomize=True, database=None, deadline=None)
DESIGNS = strategies.group_sizes(min_distinct=2, max_distinct=2, max_size=20, max_count=1)
MODELS = strategies.models(DESIGNS.map(lambda design: es.families.groups(*design)), max_columns=0)


def is_too_high_above(law: es.EstimatorLaw) -> bool:
    return bool(law.underestimation() < 0.499 and law.lam > law.breakpoints()[-1])


def is_too_low_below(law: es.EstimatorLaw) -> bool:
    return bool(law.underestimation() > 0.501 and law.lam < law.breakpoints()[0])


def refute(claim: str, contradicts: Callable[[es.EstimatorLaw], bool], quick: bool) -> None:
    # Most of the search goes on shrinking a counterexample to a simple one.
    search = settings(SEARCH, phases=[Phase.generate]) if quick else SEARCH
    model = find(MODELS, lambda model: contradicts(model.law()), settings=search)
    law = model.law(digits=20)
    if not contradicts(law):
        raise SystemExit("The counterexample does not hold to 20 digits.")
    print(f"{claim} False:\n  {model.weights}")
    print(f"  λ = {model.lam}, breakpoint {float(law.breakpoints()[0]):.6f}")
    print(f"  Pr(λ̂ ≤ λ) = {float(law.underestimation()):.10f}")


if __name__ == "__main__":
    quick = arguments(__doc__).quick
    refute("Above the last breakpoint, Pr(λ̂ ≤ λ) > 1/2.", is_too_high_above, quick)
    refute("Below the first breakpoint, Pr(λ̂ ≤ λ) < 1/2.", is_too_low_below, quick)
