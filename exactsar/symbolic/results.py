"""The results of a derivation on the law of λ̂, as sympy expressions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cached_property

import sympy
from sympy import Expr

from exactsar.base.errors import InputError
from exactsar.base.types import Exact
from exactsar.quadform.precise.ball_law import exact_number
from exactsar.symbolic import closed_forms, consistency, fisher, limits, substitution
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.functions import ChiSquare, Probability
from exactsar.symbolic.moment_series import MomentSeries
from exactsar.symbolic.panels import EFFECTS
from exactsar.symbolic.quantiles import FPivot
from exactsar.symbolic.spectrum_results import SpectrumResults


class Results(SpectrumResults):
    """All the formulas of a `Derivation`. Each is derived when it is first used."""

    def __init__(self, model: ExactModel) -> None:
        super().__init__(model)
        # Whatever is wrong with the request fails here, and not at some later attribute.
        if isinstance(model.spectrum, ExactSpectrum):
            _ = model.spectrum.eigenvalues, model.residual
        elif model.X is not None:
            _ = self.representation
        # Results add assumptions of their own, on which no limit rests.
        self._structural = model.domain.narrowed()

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

    @cached_property
    def fisher_terms(self) -> dict[tuple[Expr, Expr], tuple[Expr, Expr, Expr]]:
        """For each interval of z, the (ν₁, ν₂, x) with Pr(λ̂ ≤ z) ≈ Pr(F(ν₁, ν₂) ≤ x).

        This is Fisher's approximation, in which the positive terms of the law become one χ² with
        their mean and variance, and so do the negative ones. With no regressors, x is 1 at z = λ.
        """
        return fisher.f_forms(self._model.law("Fisher's approximation"))

    @cached_property
    def fisher_cdf(self) -> Expr:
        """Fisher's approximation to `cdf`, for every real z. It is exact only for two terms."""
        parts = [(*ends, fisher.f_probability(*f)) for ends, f in self.fisher_terms.items()]
        _ = self.assumptions
        domain = self._model.domain
        invalid = domain.out_of_order | domain.emptied | fisher.out_of_order(self._model.residual)
        first = [] if invalid == sympy.false else [(sympy.nan, invalid)]
        return closed_forms.piecewise(self.z, parts, 1, first)

    @property
    def variance(self) -> Expr:
        """The variance of λ̂ as the pattern of W repeats, which is one over the information.

        It is refused where λ̂ is inconsistent, as unadjusted fixed effects make it, or has no
        normal limit. Where each block occurs once, it is the variance as a symbolic size grows.
        """
        consistency.require_variance(self._model, self.limit, self.information)
        if self.information.has(self.beta) and consistency.rests_on_a_limit(self._model):
            return sympy.Piecewise(
                (sympy.nan, sympy.Eq(self.beta, 0)), (1 / self.information, True)
            )
        return 1 / self.information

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
        """E λ̂ − λ in powers of 1/size, up to `order`.

        Parameters
        ----------
        size : Symbol or str
            A symbolic number of groups, of copies or of periods.
        order : int
            The last power of 1/size.

        Returns
        -------
        Expr
            An asymptotic series. For an inconsistent λ̂ it starts with a constant.

        Examples
        --------
        >>> from exactsar import derive, families
        >>> derive(families.groups(5, sympy.Symbol("r"))).bias_series("r", order=1)
        -(1 - lambda)*(lambda + 4)*(2*lambda + 9)/(80*r)
        """
        return self._series(size, order).bias()

    def variance_series(self, size: Expr | str, order: int = 2) -> Expr:
        """The variance of λ̂ in powers of 1/size, up to `order`.

        Parameters
        ----------
        size : Symbol or str
            A symbolic number of groups, of copies or of periods.
        order : int
            The last power of 1/size.

        Returns
        -------
        Expr
            An asymptotic series.

        Examples
        --------
        >>> from exactsar import derive, families
        >>> derive(families.groups(2, sympy.Symbol("r"))).variance_series("r", order=1)
        (1 - lambda)**2*(lambda + 1)**2/(4*r)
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
