"""The result of a fit, as users see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from exactsar.base.cautions import Caution
from exactsar.base.stored import Call, stored
from exactsar.design.design import Design
from exactsar.estimation.search.single import Maximum
from exactsar.results.abilities import Feature, Trait
from exactsar.results.faces.diagnostics import Diagnostics
from exactsar.results.faces.implications import Implications
from exactsar.results.faces.inference import Inference
from exactsar.results.faces.instruments import Instruments
from exactsar.results.faces.output import Output
from exactsar.results.faces.panels import Panels
from exactsar.results.fitted import Fitted
from exactsar.results.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Output, Inference, Diagnostics, Instruments, Implications, Panels):
    """A fitted model, from `fit` or `fit_arrays`. It is immutable and can be pickled.

    Series and frames by unit are labelled and ordered as the data's rows were.

    Attributes
    ----------
    lam, lam_se : float or ndarray
        The estimate of λ, and its large-sample standard error.
    params, std_errors : Series
        The same for the coefficients.
    sigma2, loglik : float
        The estimate of σ², and the log-likelihood.
    cautions : tuple of str
        The reasons to doubt this fit, each with a way out.

    Examples
    --------
    >>> import exactsar as es
    >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
    >>> result
    <FitResult: lag model, n = 49, λ = 0.40389>
    >>> result.params.round(2).to_dict()
    {'Intercept': 46.85, 'INC': -1.07, 'HOVAL': -0.27}
    """

    def __repr__(self) -> str:
        lam = f", λ = {np.round(self.lam, 6)}" if self._fit.order else ""
        lam += "".join(f", {n.replace('lam', 'λ')} = {getattr(self, n):.6f}" for n in self._further)
        flag = " (on a bound)" if self.on_bound else ""
        return f"<FitResult: {self.model} model, n = {self.n:,}{lam}{flag}>"

    def __reduce__(self) -> Call:
        fit = self._fit
        inputs = {"design": fit.design, "options": fit.options, "maximum": fit.maximum}
        return stored("fit", **inputs, warned=list(map(astuple, fit.warned)))


def fitted_of(result: FitResult) -> Fitted:
    """The work behind a result, for the rest of the package."""
    return result._fit


def able_to(result: FitResult, feature: Feature) -> FitResult:
    """The result, or the same by factorisations if only a route that nobody asked for refuses."""
    fit = result._fit
    if fit.options.may_factorise and fit.abilities.traits - feature.despite == {Trait.MATRIX_FREE}:
        return FitResult(fit.factorised)
    fit.abilities.require(feature)
    return result


def restore_fit(
    design: Design, options: Options, maximum: Maximum, warned: Sequence[tuple[str, str]] = ()
) -> FitResult:
    fit = Fitted(design, options, maximum)
    fit.warned = tuple(Caution(*pair) for pair in warned)
    return FitResult(fit)
