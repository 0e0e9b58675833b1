"""The size of a doubt: what λ̂ would be on another design."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from exactsar.base.errors import ExactSarError, quietly
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.estimation.estimate import Estimate
from exactsar.results.fitted import Fitted
from exactsar.results.samples import sample_of


def lams_on(design: Design, fit: Fitted) -> Array | None:
    """The estimate alone, by the fit's options and its weights' factorisations, if there is one."""
    try:
        with quietly():
            if not isinstance(fit.estimate, Estimate):
                return Fitted(design, fit.options).estimate.lam
            likelihood = fit.model.likelihood(sample_of(design, fit.options)[1])
            return np.array(fit.estimator.find(likelihood, fit.options.bounds).lam)
    except ExactSarError:
        return None


def stated(fit: Fitted, lams: Iterable[float]) -> str:
    """Such as "λ = 0.4039"."""
    pairs = zip(fit.parameters, lams, strict=True)
    return ", ".join(f"{parameter.symbol} = {value:.4f}" for parameter, value in pairs)


def comparison(fit: Fitted, way: str, lams: Array | None) -> str:
    """A sentence to follow another, or nothing if the other way gives no estimate."""
    if lams is None:
        return ""
    return f" This fit has {stated(fit, fit.maximum.lam)}, and {way} it has {stated(fit, lams)}."
