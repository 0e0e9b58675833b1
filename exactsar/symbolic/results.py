"""The results of a derivation, as sympy expressions."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.base.docstrings import documented_with
from exactsar.base.errors import InputError
from exactsar.base.types import Exact
from exactsar.quadform.precise.ball_law import exact_number
from exactsar.symbolic import closed_forms, consistency, limits, score, substitution
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.functions import ChiSquare, Probability
from exactsar.symbolic.moment_series import MomentSeries
from exactsar.symbolic.panels import EFFECTS
from exactsar.symbolic.projectors import projectors, repeated
from exactsar.symbolic.quantiles import FPivot
from exactsar.symbolic.representation import Representation
from exactsar.symbolic.waves import IndexedSpectrum
from exactsar.weights.value import Weights, as_public


class Results:
    """The formulas of a `Derivation`. Each is derived when it is first used."""

    def __init__(self, model: ExactModel) -> None:
        self._model = model
        # Whatever is wrong with the request fails here, and not at some later attribute.
        if isinstance(model.spectrum, ExactSpectrum):
            _ = model.spectrum.eigenvalues, model.residual
        elif model.X is not None:
            _ = self.representation
        # Results add assumptions of their own, on which no limit rests.
        self._structural = model.domain.narrowed()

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

    @property
    def assumptions(self) -> tuple[sympy.Rel, ...]:
        """What the results take for granted, beyond whole positive sizes and positive links."""
        if (
            isinstance(self._model.spectrum, ExactSpectrum)
            and self._model.symbols
            and self._model.is_single_peaked
        ):
            # Deriving the law is what brings its conditions to light.
            _ = self._model.branches
            with contextlib.suppress(InputError):
                _ = self.support
        return self._model.domain.assumptions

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
            gamma = self.gamma[spectrum.omega].xreplace({self.z: self.lam})
            return 2 * spectrum.copies * spectrum.total(gamma**2)
        spectrum = self._model.listed("The information")
        if self._model.is_adjusted:
            return score.information(spectrum, self._model.residual.cores)
        total = score.information(spectrum, Representation(spectrum, spectrum.pieces).cores)
        for core in () if self._model.residual.is_central else self._model.residual.cores:
            if core.has_intercept:
                total += self.beta**2 * score.information_of_intercept(spectrum, core)
        return total

    @property
    def variance(self) -> Expr:
        """The variance of λ̂ as the pattern of W repeats, which is one over the information.

        It is refused where λ̂ is inconsistent, as unadjusted fixed effects make it, or has no
        normal limit. Where each block occurs once, it is the variance as a symbolic size grows.
        """
        consistency.require_variance(self._model, self.limit, self.information)
        return 1 / self.information

    # The law.

    @property
    def terms(self) -> tuple[tuple[Expr, Expr], ...]:
        """(coefficient, degrees of freedom) of each χ² variable in `representation`."""
        return tuple(self._model.law("The list of terms").weights)

    @property
    def noncentralities(self) -> tuple[Expr, ...]:
        """The noncentrality of each of `terms`. All are zero unless the law depends on `beta`."""
        return tuple(self._model.law("The list of terms").noncentralities)

    @cached_property
    def representation(self) -> Expr:
        """The sum Q of independent χ² variables such that Pr(λ̂ ≤ z) = Pr(Q ≤ 0)."""
        spectrum = self._model.scored
        if isinstance(spectrum, ExactSpectrum) or not spectrum.is_symmetric:
            return self._model.law("The law").form
        X, periods = self._model.X, self._model.periods or sympy.S.One
        effects = EFFECTS.get(X) if isinstance(X, str) else None
        intact, lacking = effects.shares(periods) if effects else (periods, 0)
        is_ring = spectrum.is_regular and len(spectrum.axes) == 1
        if (X is not None and not effects) or (lacking != 0 and not is_ring):
            return self._model.law("The law with these regressors").form
        d = self.coefficients[spectrum.omega]
        term = d * ChiSquare(intact + lacking, *self.indices)
        if lacking == 0:
            return spectrum.total(term)
        # The intercept is the first wave of a cycle.
        ((k, first, last),) = spectrum.ranges
        constant = 0 if intact == 0 else d.xreplace({k: first}) * ChiSquare(intact, first)
        return constant + sympy.Sum(term, (k, first + 1, last))

    @property
    def support(self) -> tuple[Expr, Expr]:
        """The interval that λ̂ fills. Regressors can make it narrower than the parameter space."""
        is_whole = self._model.X is None or self._model.X == "unit effects"
        if is_whole and all(end.is_finite is not False for end in self.parameter_space):
            return self.parameter_space
        low, high = self._model.law("The support").support
        return low.exact, high.exact

    @property
    def has_closed_form(self) -> bool:
        """Whether `cdf` and `pdf` are closed forms. If not, they are the representation."""
        return bool(self._model.branches)

    @cached_property
    def cdf(self) -> Expr:
        """Pr(λ̂ ≤ z), for every real z."""
        parts = [(b.low, b.high, b.filled(b.cdf)) for b in self._model.branches]
        parts = parts or [(*self._range, Probability(self.representation))]
        return self._piecewise(parts, lambda cdf: cdf, beyond=1)

    @cached_property
    def pdf(self) -> Expr:
        """The density of λ̂ at z."""
        parts = [(b.low, b.high, b.filled(b.pdf)) for b in self._model.branches]
        parts = parts or [(*self._range, Probability(self.representation).diff(self.z))]
        return self._piecewise(parts, lambda cdf: cdf.diff(self.z), beyond=0)

    def limit(self, size: Expr | str, lam: Exact | None = None) -> limits.Limit:
        """The law of λ̂ as one symbol grows, and the rate at which it is reached.

        Parameters
        ----------
        size : Symbol or str
            The symbol that grows, while the others stay as they are.
        lam : number, optional
            The true λ. By default it is the symbol `lam`, and a limit whose form depends on its
            value is refused.

        Returns
        -------
        Limit
            Its `point` or its `cdf`, and the law `scaled` of `rate`·(λ̂ − `centre`).

        Examples
        --------
        >>> from exactsar import derive, families
        >>> d = derive(families.groups(sympy.Symbol("m"), sympy.Symbol("r")))
        >>> d.limit("r").point, d.limit("m").support
        (lambda, (-oo, 1))
        """
        symbol = substitution.find(size, self._model.symbols)
        representation = self._model.law("A limit")
        self._structural.require_unbounded(symbol)
        truth = None if lam is None else sympy.sympify(exact_number("lam", lam))
        return limits.limit(
            representation, symbol, self._model.spectrum.ends, self._structural, truth
        )

    def bias_series(self, size: Expr | str, order: int = 2) -> Expr:
        """E λ̂ − λ in powers of 1/size.

        Parameters
        ----------
        size : Symbol or str
            A symbolic number of groups.
        order : int
            The highest power that is kept.

        Returns
        -------
        sympy expression
            The series, without its remainder.

        Examples
        --------
        >>> from exactsar import derive, families
        >>> derive(families.groups(5, sympy.Symbol("r"))).bias_series("r", order=1)
        -(1 - lambda)*(lambda + 4)*(2*lambda + 9)/(80*r)
        """
        return self._series(size, order).bias()

    @documented_with(bias_series.__doc__)
    def variance_series(self, size: Expr | str, order: int = 2) -> Expr:
        """The variance of λ̂ in powers of 1/size.

        Parameters
        ----------
        size
        order

        Returns
        -------
        sympy expression
            The series, without its remainder.

        Examples
        --------
        >>> from exactsar import derive, families
        >>> derive(families.groups(5, sympy.Symbol("r"))).variance_series("r", order=1)
        (1 - lambda)**2*(lambda + 4)**2/(40*r)
        """
        return self._series(size, order).variance()

    # The inverses of the cdf.

    @cached_property
    def quantile(self) -> Expr:
        """The z at which `cdf` equals `probability`."""
        pivot = self._pivot("The quantile", "d.law(lam).ppf(probability)")
        return self._in_order(pivot.quantile(self.probability))

    @cached_property
    def median(self) -> Expr:
        """The median of λ̂."""
        pivot = self._pivot("The median", "d.law(lam).median()")
        return self._in_order(pivot.quantile(sympy.S.Half))

    @cached_property
    def interval(self) -> tuple[Expr, Expr]:
        """The exact interval for λ, at the estimate `z` and the level `probability`."""
        pivot = self._pivot("The interval", "fit_arrays(y, X, weights).exact_interval(level)")
        low, high = pivot.interval(self.probability, self.parameter_space)
        return self._in_order(low), self._in_order(high)

    @property
    def _scored(self) -> dict[Expr, Expr]:
        """The eigenvalues in the score. The adjusted one lacks those that the regressors fill."""
        return self._model.scored.multiplicities

    @property
    def _range(self) -> tuple[Expr, Expr]:
        """Where the likelihood is maximised. For the adjusted one, that can pass W's own space."""
        low, high = self._model.scored.ends
        return low.exact, high.exact

    def _series(self, size: Expr | str, order: int) -> MomentSeries:
        symbol = substitution.find(size, self._model.symbols)
        return MomentSeries(self._model.law("A series"), symbol, order, self.limit)

    def _pivot(self, what: str, numeric: str) -> FPivot:
        if self.indices:
            raise InputError(
                f"{what} has no closed form for a grid of symbolic size. Give numbers with "
                f"d.subs(), and use {numeric}."
            )
        return FPivot.of(self._model.law(what), what, numeric)

    def _in_order(self, value: Expr) -> Expr:
        """The value, but nan for sizes in another order than `assumptions` take."""
        _ = self.assumptions
        invalid = self._model.domain.out_of_order
        if invalid == sympy.false:
            return value
        return sympy.Piecewise((sympy.nan, invalid), (value, True), evaluate=False)

    def _piecewise(
        self, parts: list[tuple[Expr, Expr, Expr]], of_cdf: Callable[[Expr], Expr], beyond: int
    ) -> Expr:
        """For eigenvalues or breakpoints in another order, the representation takes over."""
        _ = self.assumptions
        undefined, first = self._model.undefined, []
        if undefined != sympy.false:
            first.append((sympy.nan, undefined))
        reversals = set(sympy.Or.make_args(self._model.domain.out_of_order))
        if self._model.is_adjusted:
            # An eigenvalue that the regressors fill no longer bounds the estimate.
            reversals |= set(sympy.Or.make_args(self._model.domain.emptied))
        if reversals := reversals - {sympy.false, *sympy.Or.make_args(undefined)}:
            real = self._model.listed("The law").real
            inside = sympy.And(*((self.z * e.exact < 1) | (e.count <= 0) for e in real))
            cases = (of_cdf(Probability(self.representation)), inside), (0, self.z < 0)
            general = sympy.Piecewise(*cases, (beyond, True), evaluate=False)
            first.append((general, sympy.Or(*reversals)))
        return closed_forms.piecewise(self.z, parts, beyond, first)
