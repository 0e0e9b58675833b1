"""Whether one over the information is the large-sample variance of λ̂.

A sample grows by repeating the family's pattern, under a fixed number of regressors. The score
must then be centred, and be the sum of many terms.
"""

from __future__ import annotations

from collections.abc import Callable

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.limits import Limit, is_standardised
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links
from exactsar.weights.products import ProductLinks

# Symbolic sizes are multiplied by this, to stand for a large sample.
_GROWTH = 10**6
# The most that one regressor can give for (mean score)²/information, by Cauchy and Schwarz.
_MOST_SHIFT = 0.5
# Regressors that take half of the score's variance would double that of λ̂.
_LEAST_KEPT = 0.5
_ROUNDING = 1e-9
_WAY_OUT = (
    "Use d.law(lam).var() for the exact variance, with numbers for all symbols, or d.limit() for "
    "the law as a symbolic size grows."
)


def require_variance(model: ExactModel, limit: Callable[[Expr], Limit], information: Expr) -> None:
    if rests_on_a_limit(model):
        _require_normal_limit(limit, model.weights, information)
    elif not model.is_adjusted:
        _require_few_regressors(model, information)


def rests_on_a_limit(model: ExactModel) -> bool:
    """Whether there is no pattern that repeats, so that only a limit can show normality."""
    return model.periods in (None, 1) and _grows_only_within(model.weights)


def _require_normal_limit(
    limit: Callable[[Expr], Limit], weights: Links, information: Expr
) -> None:
    """Refuse unless, as one size grows, (λ̂ − λ)·√information tends to the standard normal law."""
    sizes = sorted(weights.symbols, key=str)
    reasons = [] if sizes else ["no size is a symbol that could grow"]
    for size in sizes:
        try:
            if is_standardised(limit(size), information):
                return
            reasons.append(f"as {size} grows, λ̂ is not normal around λ with that variance")
        except InputError:
            reasons.append(f"the limit as {size} grows cannot be decided")
    raise InputError(
        "There is no large-sample variance to give: each block occurs once, and "
        f"{'; '.join(reasons)}. {_WAY_OUT}"
    )


def _grows_only_within(weights: Links) -> bool:
    """Whether a family can grow only within its blocks, as a star or a complete graph does."""
    if isinstance(weights, ProductLinks):
        return _grows_only_within(weights.first) and _grows_only_within(weights.second)
    if not isinstance(weights, BlockLinks):
        return False
    patterns = weights.patterns
    sizes = [sympy.sympify(size) for pattern in patterns for size in pattern.sizes]
    grows_within = any(s.free_symbols or (s > 1 and len(patterns) == 1) for s in sizes)
    return grows_within and all(pattern.copies == 1 for pattern in patterns)


def _require_few_regressors(model: ExactModel, information: Expr) -> None:
    """Refuse regressors that grow with the sample, or that weigh on the score as if they did."""
    X, periods = model.X, model.periods
    if periods is not None and isinstance(X, str) and X != "intercept":
        raise InputError(
            f"There is no large-sample variance: {X} grow in number with the panel, and the "
            f'information allows for that only with estimator="adjusted". {_WAY_OUT}'
        )
    if X == "fixed effects":
        raise InputError(
            "There is no large-sample variance: fixed effects grow in number with the groups, "
            f'which makes λ̂ inconsistent, unless estimator="adjusted". {_WAY_OUT}'
        )
    if X is None or X == "intercept":
        return
    law, growing = model.residual, model.weights.symbols | (periods or sympy.S.One).free_symbols
    spectrum, domain = law.spectrum, model.domain
    sizes = {s: v * _GROWTH if s in growing else sympy.S.One for s, v in domain.witness.items()}
    ends = (domain.value(end.exact, sizes) for end in spectrum.ends)
    for lam in (sympy.S.Zero, *(end / 2 for end in ends if end.is_finite)):
        at = sizes | {spectrum.z: lam, spectrum.lam: lam}
        # At the true λ the score is Σ (d/2)·χ²(df).
        terms = [(domain.value(d, at) / 2, domain.value(df, at)) for d, df in law.weights]
        full = domain.value(information, at)
        shift = sum(d * df for d, df in terms) ** 2 / full
        kept = sum(2 * d**2 * df for d, df in terms) / full
        is_thinned = not isinstance(X, str) and kept < _LEAST_KEPT + _ROUNDING
        if shift > _MOST_SHIFT + _ROUNDING or is_thinned:
            raise InputError(
                "There is no large-sample variance: the regressors take so much of the sample "
                f"that λ̂ is off centre, or wider than the information says. {_WAY_OUT}"
            )
