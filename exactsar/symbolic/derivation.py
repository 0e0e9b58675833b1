"""Closed forms for a family of weights."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy import Expr

from exactsar.base.errors import InputError, NotSinglePeakedError, listing
from exactsar.base.stored import Call, stored
from exactsar.base.types import Exact
from exactsar.symbolic import (
    closed_forms,
    consistency,
    display,
    invariant_regressors,
    limits,
    score,
    substitution,
)
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.functions import ChiSquare, Probability
from exactsar.symbolic.invariant_regressors import RegressorsLike
from exactsar.symbolic.projectors import projectors
from exactsar.symbolic.representation import Representation
from exactsar.symbolic.request import exact_weights, free_names, spectrum_of
from exactsar.symbolic.waves import IndexedSpectrum
from exactsar.weights.foreign import WeightsLike
from exactsar.weights.links import refuse_symbols
from exactsar.weights.value import Weights, as_public

if TYPE_CHECKING:
    from exactsar.laws.law import EstimatorLaw


def derive(family: WeightsLike, X: RegressorsLike = None) -> Derivation:
    """Derive the spectrum, the score and the law of λ̂ from the structure of the weights.

    `family` comes from `exactsar.families`, with numbers or sympy symbols for its sizes, or is
    any matrix with exact entries. Symbolic group sizes are taken as ascending in the order given.
    The law holds for Gaussian errors and their scale mixtures.

    `X` names regressors whose span W maps into itself: "intercept"; "fixed effects", a dummy for
    each group or block; "individual effects", a dummy for each place in a group, common to the
    groups of one size; a dict of dimensions by eigenvalue, such as {1: k}; or an exact matrix.

    >>> from exactsar.families import groups
    >>> m, r = sympy.symbols("m r")
    >>> d = derive(groups([m], r))
    >>> d.eigenvalues
    {-1/(m - 1): r*(m - 1), 1: r}
    >>> d.cdf.subs({m: 6, r: 5, d.lam: "3/10", d.z: "1/10"}).evalf(10)
    0.2705985325

    A float that is not whole is refused, since 0.333 is not a third. Scale whole numbers instead:

    >>> from exactsar import Weights
    >>> derive(Weights([[0, 1, 1], [1, 0, 1], [1, 1, 0]]).normalize("row")).eigenvalues
    {-1/2: 2, 1: 1}
    """
    return Derivation(family, X)


class Derivation:
    """The closed forms of a family, from `derive`. Each is derived when it is first used.

    Results are sympy expressions in `z`, `lam` and the family's own symbols. They hold where
    `assumptions` do. Print a derivation to see them all.
    """

    def __init__(self, family: WeightsLike, X: RegressorsLike = None) -> None:
        self._weights = exact_weights(family)
        self._X = invariant_regressors.read(X, self._weights)
        self._symbols = substitution.symbols_of(self._weights, self._X)
        self._z, self._lam = free_names("z lambda", self._symbols)
        self._spectrum = spectrum_of(self._weights, self._symbols, self._z, self._lam)
        # Whatever is wrong with the request fails here, and not at some later attribute.
        if isinstance(self._spectrum, ExactSpectrum):
            _ = self._spectrum.eigenvalues, self._residual
        elif self._X is not None:
            _ = self.representation

    @property
    def weights(self) -> Weights:
        """The family."""
        return as_public(self._weights)

    @property
    def z(self) -> Expr:
        """The symbol for a value of λ̂."""
        return self._z

    @property
    def lam(self) -> Expr:
        """The symbol for the true λ, and for the argument of the likelihood."""
        return self._lam

    @property
    def n(self) -> Expr:
        """The number of units."""
        return self._spectrum.n

    @property
    def assumptions(self) -> tuple[sympy.Rel, ...]:
        """What the results take for granted, beyond whole positive sizes and positive links."""
        if isinstance(self._spectrum, ExactSpectrum) and self._symbols and self._is_single_peaked:
            # Deriving the law is what brings its conditions to light.
            _ = self._branches
            with contextlib.suppress(InputError):
                _ = self.support
        return self._spectrum.domain.assumptions

    # The spectrum.

    @property
    def eigenvalues(self) -> dict[Expr, Expr]:
        """Each distinct eigenvalue with its multiplicity: ascending, and complex ones last."""
        return dict(self._spectrum.multiplicities)

    @property
    def indices(self) -> dict[Expr, tuple[Expr, Expr]]:
        """For a grid of symbolic size, the first and last value of each index in `eigenvalues`."""
        return {k: (first, last) for k, first, last in getattr(self._spectrum, "ranges", ())}

    @cached_property
    def projectors(self) -> dict[Expr, sympy.MatrixExpr]:
        """The matrices P_t with W = Σ ω_t P_t. A family's units are taken block after block."""
        if isinstance(self._spectrum, IndexedSpectrum):
            return {self._spectrum.omega: self._spectrum.projector}
        return projectors(self._spectrum, self._weights)

    @property
    def parameter_space(self) -> tuple[Expr, Expr]:
        """(low, high): the widest interval around zero on which I − λW is not singular."""
        low, high = self._spectrum.ends
        return low.exact, high.exact

    @property
    def determinant(self) -> Expr:
        """det(I − λW)."""
        return self._spectrum.determinant.xreplace({self.z: self.lam})

    @cached_property
    def g(self) -> dict[Expr, Expr]:
        """g_t(z) = ω_t/(1 − zω_t), by eigenvalue."""
        return {omega: self._spectrum.functions.g(omega) for omega in self.eigenvalues}

    @cached_property
    def gamma(self) -> dict[Expr, Expr]:
        """γ_t(z), which is g_t less its mean over all n eigenvalues."""
        return {omega: self._spectrum.functions.gamma(omega) for omega in self.eigenvalues}

    @cached_property
    def coefficients(self) -> dict[Expr, Expr]:
        """d_t(z, λ) = 2γ_t((1 − zω_t)/(1 − λω_t))², by eigenvalue."""
        return {omega: self._spectrum.functions.d(omega) for omega in self.eigenvalues}

    @cached_property
    def cross_coefficients(self) -> dict[tuple[Expr, Expr], Expr]:
        """d_st(z, λ) for each pair of eigenvalues (ω_s, ω_t). The diagonal is d_t."""
        functions, found = self._listed("d_st").functions, {}
        for s, t in itertools.combinations_with_replacement(self.eigenvalues, 2):
            found[s, t] = found[t, s] = functions.d_cross(s, t)
        return found

    @property
    def breakpoints(self) -> tuple[Expr, ...]:
        """The zeros z_t of the γ_t inside the parameter space, ascending."""
        return tuple(zero.exact for zero in self._listed("The breakpoints").breakpoints)

    @property
    def sign_pattern(self) -> dict[tuple[Expr, Expr], tuple[int, ...]]:
        """For each interval between breakpoints, the sign of d_t for each real eigenvalue.

        The d_t of a complex eigenvalue is complex, and has no sign.
        """
        return self._listed("The sign pattern").sign_pattern()

    # The likelihood.

    @cached_property
    def statistics(self) -> tuple[Expr, ...]:
        """The symbols for a = ‖MWy‖², b = y′MWy and c = ‖My‖². M removes any regressors."""
        return tuple(free_names("a b c", self._symbols))

    @property
    def profile_loglik(self) -> Expr:
        """The log-likelihood of λ at the best β and σ², for any regressors."""
        squares = score.residual_squares(self.statistics, self.lam)
        return score.profile_loglik(self.n, self.determinant, squares)

    @cached_property
    def score_polynomial(self) -> Expr:
        """A polynomial in λ with the sign of the score. Its degree is the number of eigenvalues."""
        return score.score_polynomial(self._listed("The score polynomial"), self.statistics)

    @cached_property
    def estimator(self) -> Expr:
        """λ̂ in the statistics: explicit up to degree four, and otherwise as an isolated root."""
        return score.estimator(self._law("The estimator").spectrum, self.score_polynomial)

    @cached_property
    def information(self) -> Expr:
        """The Fisher information on λ when σ², and β for the regressors given, are unknown."""
        spectrum = self._spectrum
        if isinstance(spectrum, IndexedSpectrum) and spectrum.is_symmetric:
            gamma = self.gamma[spectrum.omega].xreplace({self.z: self.lam})
            return 2 * spectrum.total(gamma**2)
        spectrum = self._listed("The information")
        return score.information(spectrum, Representation(spectrum, spectrum.pieces).cores)

    @property
    def variance(self) -> Expr:
        """The variance of λ̂ as the pattern of W repeats, which is one over the information.

        It is refused where λ̂ is inconsistent, as with fixed effects, or has no normal limit.
        """
        consistency.require_repeated(self._weights)
        if isinstance(self._spectrum, ExactSpectrum):
            law = self._residual
            consistency.require_few_regressors(self._X, self._weights, law, self.information)
        return 1 / self.information

    # The law.

    @property
    def terms(self) -> tuple[tuple[Expr, Expr], ...]:
        """(coefficient, degrees of freedom) of each χ² variable in `representation`."""
        return tuple(self._law("The list of terms").weights)

    @cached_property
    def representation(self) -> Expr:
        """The sum Q of independent χ² variables such that Pr(λ̂ ≤ z) = Pr(Q ≤ 0)."""
        spectrum = self._spectrum
        if isinstance(spectrum, ExactSpectrum) or not spectrum.is_symmetric:
            return self._law("The law").form
        term = self.coefficients[spectrum.omega] * ChiSquare(1, *self.indices)
        if self._X is None:
            return spectrum.total(term)
        if self._X != "intercept" or not spectrum.is_regular:
            return self._law("The law with these regressors").form
        # The intercept is the first wave of a cycle.
        ((k, first, last),) = spectrum.ranges
        return sympy.Sum(term, (k, first + 1, last))

    @property
    def support(self) -> tuple[Expr, Expr]:
        """The interval that λ̂ fills. Regressors can make it narrower than the parameter space."""
        if self._X is None and all(end.is_finite is not False for end in self.parameter_space):
            return self.parameter_space
        low, high = self._law("The support").support
        return low.exact, high.exact

    @property
    def has_closed_form(self) -> bool:
        """Whether `cdf` and `pdf` are closed forms. If not, they are the representation."""
        return bool(self._branches)

    @cached_property
    def cdf(self) -> Expr:
        """Pr(λ̂ ≤ z), for every real z."""
        parts = [(b.low, b.high, b.filled(b.cdf)) for b in self._branches]
        parts = parts or [(*self.parameter_space, Probability(self.representation))]
        return self._piecewise(parts, beyond=1)

    @cached_property
    def pdf(self) -> Expr:
        """The density of λ̂ at z."""
        parts = [(b.low, b.high, b.filled(b.pdf)) for b in self._branches]
        parts = parts or [(*self.parameter_space, Probability(self.representation).diff(self.z))]
        return self._piecewise(parts, beyond=0)

    def limit(self, size: Expr | str) -> limits.Limit:
        """The law as one symbol grows: its `cdf`, `pdf`, `support`, `representation` and `point`.

        >>> from exactsar.families import groups
        >>> d = derive(groups(sympy.Symbol("m"), sympy.Symbol("r")))
        >>> d.limit("r").point, d.limit("m").support
        (lambda, (-oo, 1))
        """
        symbol = substitution.find(size, self._symbols)
        representation = self._law("A limit")
        self._spectrum.domain.require_unbounded(symbol)
        return limits.limit(representation, symbol)

    # Numbers and output.

    def subs(
        self, values: Mapping[Expr | str, Exact] | None = None, /, *extra: Exact, **named: Exact
    ) -> Derivation:
        """Derive again with numbers or expressions for some symbols, given by symbol or by name.

        Unlike substitution in a result, this is also right outside `assumptions`.

        >>> from exactsar.families import groups
        >>> derive(groups(sympy.symbols("m1 m2"), [2, 1])).subs(m1=3, m2=6).breakpoints
        (-4/5,)
        """
        if extra or not isinstance(values, Mapping | None):
            raise InputError("Give the values as a dict or by name, as in d.subs(m=6, r=5).")
        pairs = {**(values or {}), **named}
        return Derivation(*substitution.substitute(self._weights, self._X, pairs))

    def law(self, lam: Exact, **options: Any) -> EstimatorLaw:
        """The numeric law at a true λ. `options` are those of `mle_distribution`."""
        from exactsar.laws.factory import mle_distribution

        refuse_symbols(self._symbols)
        X = invariant_regressors.as_matrix(self._X, self._weights)
        if X is not None:
            options = {"X": X, "beta": np.zeros(X.shape[1]), **options}
        return mle_distribution(self._weights, lam, **options)

    def latex(self) -> str:
        """The main results as an `aligned` environment, for use in display mathematics."""
        return display.latex(self)

    def __str__(self) -> str:
        return display.text(self)

    def __repr__(self) -> str:
        return f"<Derivation: {display.title(self)}>"

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def __reduce__(self) -> Call:
        return stored("derivation", family=self._weights, X=self._X)

    def _listed(self, what: str) -> ExactSpectrum:
        if isinstance(self._spectrum, IndexedSpectrum):
            raise InputError(
                f"{what} cannot be written for a grid of symbolic size. Give a number for "
                f"{listing(sorted(self._symbols, key=str))} with d.subs()."
            )
        return self._spectrum

    @cached_property
    def _residual(self) -> Representation:
        spectrum = self._listed("The law")
        pieces = invariant_regressors.residual_pieces(self._X, list(spectrum.pieces), self._weights)
        return Representation(spectrum, pieces, self._X)

    def _piecewise(self, parts: list[tuple[Expr, Expr, Expr]], beyond: int) -> Expr:
        _ = self.assumptions
        return closed_forms.piecewise(self.z, parts, beyond, self._spectrum.domain.out_of_order)

    @property
    def _is_single_peaked(self) -> bool:
        return isinstance(self._spectrum, IndexedSpectrum) or self._spectrum.is_single_peaked

    def _law(self, what: str) -> Representation:
        if not self._listed(what).is_single_peaked:
            raise NotSinglePeakedError(
                "W has complex eigenvalues, and tr C² is not known to be positive on the whole "
                "parameter space, so the likelihood may have several peaks. With numbers for all "
                "symbols, mle_distribution(weights, lam) gives the law where it is exact."
            )
        return self._residual

    @cached_property
    def _branches(self) -> list[closed_forms.Branch]:
        if self.indices or not self._is_single_peaked or self._residual.count > 3:
            return []
        return closed_forms.branches(self._residual, free_names("u v u' v'", self._symbols))
