"""A family, its regressors and an estimator, reduced to a spectrum and a sum of χ² variables."""

from __future__ import annotations

from functools import cached_property

from sympy import Expr

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, NotSinglePeakedError, listing
from exactsar.base.types import Size
from exactsar.symbolic import closed_forms, invariant_regressors, panels, substitution
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.invariant_regressors import RegressorsLike
from exactsar.symbolic.representation import Representation
from exactsar.symbolic.request import exact_weights, free_names, spectrum_of
from exactsar.symbolic.waves import IndexedSpectrum
from exactsar.weights.foreign import WeightsLike
from exactsar.weights.value import as_public

ESTIMATORS, MODELS = ("ml", "adjusted"), ("lag", "error")


class ExactModel:
    """What the results of a derivation are read from."""

    def __init__(
        self,
        family: WeightsLike,
        X: RegressorsLike,
        estimator: str,
        model: str = "lag",
        periods: Size | None = None,
    ) -> None:
        self.estimator = choice("estimator", estimator, ESTIMATORS)
        self.kind, self.periods = choice("model", model, MODELS), panels.read_periods(periods)
        self.weights = exact_weights(family)
        self.X = invariant_regressors.read(X, self.weights, self.periods)
        self.symbols = substitution.symbols_of(self.weights, self.X, self.periods)
        self.z, self.lam, self.probability, self.beta = self.names("z lambda p beta_0")
        self.spectrum = spectrum_of(self.weights, self.symbols, self.z, self.lam, self.periods)
        self.domain = self.spectrum.domain
        # Where these orders are reversed the eigenvalues themselves are others.
        self.undefined = self.domain.out_of_order

    @property
    def title(self) -> str:
        parts = [repr(as_public(self.weights)).removeprefix("<Weights: ").removesuffix(">")]
        parts += ["error model"] * (self.kind == "error")
        parts += [f"over {self.periods} period(s)"] * (self.periods is not None)
        if isinstance(self.X, dict):
            parts.append(f"regressors in the eigenspaces {self.X}")
        elif self.X is not None:
            parts.append(
                f"with {self.X if isinstance(self.X, str) else f'{self.X.cols} regressor(s)'}"
            )
        return "; ".join([*parts, "adjusted estimator"] if self.is_adjusted else parts)

    @property
    def is_adjusted(self) -> bool:
        """With no regressors there is nothing to adjust for."""
        return self.estimator == "adjusted" and self.X is not None

    @cached_property
    def scored(self) -> ExactSpectrum | IndexedSpectrum:
        """The spectrum over which the score is centred: all of W's, or what the regressors leave.

        As W maps their span into itself, the adjusted likelihood is that of W on the rest.
        """
        if not self.is_adjusted:
            return self.spectrum
        if isinstance(self.spectrum, IndexedSpectrum) and self.X == "unit effects":
            return self.spectrum.with_copies(self.spectrum.copies - 1)
        return self.residual.spectrum

    def listed(self, what: str) -> ExactSpectrum:
        """`scored`, for a result that needs the eigenvalues one by one."""
        return self._require_listed(self.scored, what)

    @cached_property
    def residual(self) -> Representation:
        """The χ² terms that the regressors leave, whether or not the likelihood has one peak."""
        spectrum = self._require_listed(self.spectrum, "The law with these regressors")
        pieces = list(spectrum.pieces)
        if self.periods is None:
            pieces = invariant_regressors.residual_pieces(self.X, pieces, self.weights)
        else:
            pieces = invariant_regressors.panel_pieces(self.X, pieces, self.periods)
        if self.kind == "error" and any(piece.has_intercept for piece in pieces):
            raise InputError(
                "The row sums of W differ, so the error model's likelihood with an intercept can "
                "have several peaks, and no closed form is sure to hold. Use "
                'mle_distribution(weights, lam, X=X, model="error"), which looks for them.'
            )
        return Representation(spectrum, pieces, self.X, centred=self.is_adjusted, beta=self.beta)

    @property
    def is_single_peaked(self) -> bool:
        return isinstance(self.scored, IndexedSpectrum) or self.scored.is_single_peaked

    @property
    def has_orthogonal_terms(self) -> bool:
        """Whether W is symmetric, and M keeps its eigenspaces apart."""
        if isinstance(self.spectrum, IndexedSpectrum):
            return self.spectrum.is_symmetric
        return self.residual.is_central and all(p.is_symmetric for p in self.spectrum.pieces)

    def law(self, what: str) -> Representation:
        """`residual`, once it is known to give the law of λ̂."""
        if not self.listed(what).is_single_peaked:
            raise NotSinglePeakedError(
                "W has complex eigenvalues, and tr C² is not known to be positive on the whole "
                "parameter space, so the likelihood may have several peaks. With numbers for all "
                "symbols, mle_distribution(weights, lam) gives the law where it is exact."
            )
        return self.residual

    @cached_property
    def branches(self) -> list[closed_forms.Branch]:
        """The pieces of the closed form, if there is one."""
        is_indexed = isinstance(self.spectrum, IndexedSpectrum)
        if is_indexed or not self.is_single_peaked or self.residual.count > 3:
            return []
        if not self.residual.is_central:
            return []
        return closed_forms.branches(self.residual, self.names("u v u' v'"))

    def names(self, names: str) -> list[Expr]:
        return free_names(names, self.symbols)

    def _require_listed(
        self, spectrum: ExactSpectrum | IndexedSpectrum, what: str
    ) -> ExactSpectrum:
        if isinstance(spectrum, IndexedSpectrum):
            raise InputError(
                f"{what} cannot be written for a grid of symbolic size. Give a number for "
                f"{listing(sorted(self.weights.symbols, key=str))} with d.subs()."
            )
        return spectrum
