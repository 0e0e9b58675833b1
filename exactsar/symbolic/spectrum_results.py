"""The results of a derivation on the spectrum and the likelihood, as sympy expressions."""

from __future__ import annotations

import itertools
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.symbolic import score
from exactsar.symbolic.algebra import tidy
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.projectors import MOST_PROJECTED_UNITS, projectors, repeated
from exactsar.symbolic.representation import Representation
from exactsar.symbolic.waves import IndexedSpectrum
from exactsar.weights.value import Weights, as_public


class SpectrumResults:
    """The formulas of a `Derivation` that need no law. Each is derived when it is first used."""

    def __init__(self, model: ExactModel) -> None:
        self._model = model

    @property
    def weights(self) -> Weights:
        """The family."""
        return as_public(self._model.weights)

    @property
    def z(self) -> Expr:
        """The symbol for a value of λ̂."""
        return self._model.z

    @property
    def lam(self) -> Expr:
        """The symbol for the true λ, and for the argument of the likelihood."""
        return self._model.lam

    @property
    def beta(self) -> Expr:
        """The symbol for the intercept over σ. The law depends on it only if row sums differ."""
        return self._model.beta

    @property
    def probability(self) -> Expr:
        """The symbol for the probability in `quantile`, and for the level in `interval`."""
        return self._model.probability

    @property
    def n(self) -> Expr:
        """The number of units."""
        return self._model.spectrum.n

    # The spectrum.

    @property
    def eigenvalues(self) -> dict[Expr, Expr]:
        """Each distinct eigenvalue with its multiplicity: ascending, and complex ones last."""
        return dict(self._model.spectrum.multiplicities)

    @property
    def indices(self) -> dict[Expr, tuple[Expr, Expr]]:
        """For a grid of symbolic size, the first and last value of each index in `eigenvalues`."""
        return {k: (first, last) for k, first, last in getattr(self._model.spectrum, "ranges", ())}

    @cached_property
    def projectors(self) -> dict[Expr, sympy.MatrixExpr]:
        """The matrices P_t with W = Σ ω_t P_t. A family's units are taken block after block."""
        spectrum, periods = self._model.spectrum, self._model.periods
        if isinstance(spectrum, IndexedSpectrum):
            found = {spectrum.omega: spectrum.projector}
        else:
            found = projectors(spectrum, self._model.weights)
        return found if periods is None else {w: repeated(P, periods) for w, P in found.items()}

    @property
    def parameter_space(self) -> tuple[Expr, Expr]:
        """(low, high): the widest interval around zero on which I − λW is not singular."""
        low, high = self._model.spectrum.ends
        return low.exact, high.exact

    @property
    def determinant(self) -> Expr:
        """det(I − λW)."""
        return self._model.spectrum.determinant.xreplace({self.z: self.lam})

    @cached_property
    def g(self) -> dict[Expr, Expr]:
        """g_t(z) = ω_t/(1 − zω_t), by eigenvalue."""
        return {omega: self._model.scored.functions.g(omega) for omega in self._scored}

    @cached_property
    def gamma(self) -> dict[Expr, Expr]:
        """γ_t(z), which is g_t less its mean over all n eigenvalues."""
        return {omega: self._model.scored.functions.gamma(omega) for omega in self._scored}

    @cached_property
    def coefficients(self) -> dict[Expr, Expr]:
        """d_t(z, λ) = 2γ_t((1 − zω_t)/(1 − λω_t))², by eigenvalue."""
        return {omega: self._model.scored.functions.d(omega) for omega in self._scored}

    @cached_property
    def cross_coefficients(self) -> dict[tuple[Expr, Expr], Expr]:
        """d_st(z, λ) for each pair of eigenvalues (ω_s, ω_t). The diagonal is d_t."""
        functions, found = self._model.listed("d_st").functions, {}
        for s, t in itertools.combinations_with_replacement(self._scored, 2):
            found[s, t] = found[t, s] = functions.d_cross(s, t)
        return found

    @property
    def breakpoints(self) -> tuple[Expr, ...]:
        """Where a coefficient of the law changes sign inside the parameter space, ascending.

        The cdf changes its form there. An end of the support is one if it lies inside the space.
        """
        return tuple(point.exact for point in self._model.law("The breakpoints").breakpoints)

    @property
    def gamma_zeros(self) -> tuple[Expr, ...]:
        """The zeros z_t of the γ_t, ascending. Only for a symmetric W are they the breakpoints."""
        return tuple(zero.exact for zero in self._model.listed("The zeros of γ").gamma_zeros)

    @property
    def sign_pattern(self) -> dict[tuple[Expr, Expr], tuple[int, ...]]:
        """For each interval between `gamma_zeros`, the sign of d_t for each real eigenvalue.

        The d_t of a complex eigenvalue is complex, and has no sign.
        """
        return self._model.listed("The sign pattern").sign_pattern()

    @cached_property
    def form_terms(self) -> dict[tuple[Expr, Expr], sympy.MatrixExpr]:
        """The terms d_st·P_s′MP_t of A(z, λ) that do not vanish, by pair of eigenvalues.

        Pr(λ̂ ≤ z) is the probability that their sum is not positive as a form in Xβ + σε. M projects
        off the regressors, and stands as a matrix symbol if there are any.
        """
        P, model = self._multipliable, self._model
        if not isinstance(model.spectrum, IndexedSpectrum) or not model.spectrum.is_symmetric:
            model.law("The form A(z, λ)")
        size = next(iter(P.values())).rows
        M = sympy.Identity(size) if model.X is None else sympy.MatrixSymbol("M", size, size)
        if model.has_orthogonal_terms:
            return {(w, w): sympy.MatMul(d, M * P[w]) for w, d in self.coefficients.items()}
        pairs = self.cross_coefficients.items()
        return {(s, t): sympy.MatMul(d, P[s].T * M * P[t]) for (s, t), d in pairs if d != 0}

    def diffusion(self, shock: sympy.MatrixExpr | None = None) -> sympy.MatrixExpr:
        """(I − λW)⁻¹ times shocks to the errors: the change that they make in the outcomes.

        Parameters
        ----------
        shock : matrix, optional
            A row for each unit, and a column for each shock. A diagonal matrix gives each unit a
            shock of its own size in turn, as in Ertur's slides. By default it is the identity.

        Returns
        -------
        MatrixExpr
            Σ P_t/(1 − λω_t), times the shocks.

        Examples
        --------
        >>> from exactsar import derive, families
        >>> d = derive(families.complete(2))
        >>> sympy.factor(d.diffusion(sympy.diag(*sympy.symbols("a b"))).as_explicit()[0, 1])
        -b*lambda/((lambda - 1)*(lambda + 1))
        """
        self._model.listed("The diffusion")
        total = sympy.MatAdd(*(P / (1 - self.lam * w) for w, P in self._multipliable.items()))
        if shock is None:
            return total
        shock = shock if isinstance(shock, sympy.MatrixExpr) else sympy.ImmutableMatrix(shock)
        if tidy(shock.rows - self.n) != 0:
            raise InputError(f"shock must have a row for each of {self.n} units, not {shock.rows}.")
        return sympy.MatMul(total, shock)

    # The likelihood.

    @cached_property
    def statistics(self) -> tuple[Expr, ...]:
        """The symbols for a = ‖MWy‖², b = y′MWy and c = ‖My‖². M removes any regressors."""
        return tuple(self._model.names("a b c"))

    @property
    def profile_loglik(self) -> Expr:
        """The log-likelihood of λ at the best β and σ², for any regressors."""
        squares = score.residual_squares(self.statistics, self.lam)
        scored = self._model.scored
        determinant = scored.determinant.xreplace({self.z: self.lam})
        return score.profile_loglik(scored.n, determinant, squares)

    @cached_property
    def score_polynomial(self) -> Expr:
        """A polynomial in λ with the sign of the score. Its degree is the number of eigenvalues."""
        return score.score_polynomial(self._model.listed("The score polynomial"), self.statistics)

    @cached_property
    def estimator(self) -> Expr:
        """λ̂ in the statistics: explicit up to degree four, and otherwise as an isolated root.

        It is infinite where the likelihood rises for ever.
        """
        return score.estimator(self._model.law("The estimator").spectrum, self.score_polynomial)

    @cached_property
    def information(self) -> Expr:
        """The Fisher information on λ when σ², and β for the regressors given, are unknown."""
        spectrum = self._model.scored
        if isinstance(spectrum, IndexedSpectrum) and spectrum.is_symmetric:
            return 2 * self.trace_c2
        spectrum = self._model.listed("The information")
        if self._model.is_adjusted:
            return score.information(spectrum, self._model.residual.cores)
        total = score.information(spectrum, Representation(spectrum, spectrum.pieces).cores)
        for core in () if self._model.residual.is_central else self._model.residual.cores:
            if core.has_intercept:
                total += self.beta**2 * score.information_of_intercept(spectrum, core)
        return total

    @cached_property
    def trace_c2(self) -> Expr:
        """tr C_λ², with C = W(I − λW)⁻¹ less its mean eigenvalue. It decides `is_single_peaked`."""
        spectrum = self._model.scored
        if isinstance(spectrum, IndexedSpectrum):
            total = spectrum.copies * spectrum.total(self.gamma[spectrum.omega] ** 2)
        else:
            total = spectrum.rescaled(spectrum.trace_c2, 2)
        return total.xreplace({self.z: self.lam})

    @property
    def is_single_peaked(self) -> bool:
        """Whether `trace_c2` is proved to be nowhere negative, so that the likelihood has one peak.

        It always is for real eigenvalues. Where complex ones hold symbols, nothing is proved.
        """
        return self._model.is_single_peaked

    @cached_property
    def _multipliable(self) -> dict[Expr, sympy.MatrixExpr]:
        """Small projectors entry by entry, as sympy is very slow to multiply out block matrices."""
        is_small = sympy.sympify(self.n).is_number and self.n <= MOST_PROJECTED_UNITS
        return {w: P.as_explicit() if is_small else P for w, P in self.projectors.items()}

    @property
    def _scored(self) -> dict[Expr, Expr]:
        """The eigenvalues in the score. The adjusted one lacks those that the regressors fill."""
        return self._model.scored.multiplicities
