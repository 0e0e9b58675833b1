"""Closed forms for a family of weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from sympy import Expr

from exactsar.base.docstrings import documented_with
from exactsar.base.errors import InputError
from exactsar.base.stored import Call, stored
from exactsar.base.types import Exact, Size
from exactsar.symbolic import invariant_regressors, substitution
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.invariant_regressors import RegressorsLike
from exactsar.symbolic.printing import display
from exactsar.symbolic.printing.sections import Report
from exactsar.symbolic.results import Results
from exactsar.weights.foreign import WeightsLike
from exactsar.weights.links import refuse_symbols

if TYPE_CHECKING:
    from exactsar.laws.law import EstimatorLaw


def derive(
    family: WeightsLike,
    X: RegressorsLike = None,
    estimator: str = "ml",
    model: str = "lag",
    *,
    periods: Size | None = None,
) -> Derivation:
    """Derive the spectrum, the score and the law of λ̂ from the structure of the weights.

    The law holds for Gaussian errors and, unless it depends on `beta`, their scale mixtures.

    Parameters
    ----------
    family : Weights or matrix
        From `exactsar.families`, with numbers or sympy symbols for its sizes, or any matrix with
        exact entries. Symbolic group sizes are taken as ascending in the order given.
    X : str, dict or matrix, optional
        Regressors whose span W maps into itself: "intercept"; "fixed effects", a dummy for each
        group or block; "individual effects", a dummy for each place in a group, common to the
        groups of one size; a dict of dimensions by eigenvalue, such as {1: k}; or an exact matrix.
        For two blocks, the lag model takes an intercept even if their row sums differ. A panel
        takes "intercept", "unit effects", "period effects", "two-way effects" or a dict.
    estimator : {"ml", "adjusted"}
        "adjusted" centres the score on what the regressors leave, as Martellosio and Hillier do in
        *Adjusted QMLE for the spatial autoregressive parameter*, and as `absorb=` does in `fit`.
    model : {"lag", "error"}
        "error" is y = Xβ + u with u = λWu + σε. Where W maps the span of X into itself, its
        likelihood and its law are those of the lag model.
    periods : int or Symbol, optional
        The number of periods of a balanced panel, in each of which W is `family`.

    Returns
    -------
    Derivation
        The results, as sympy expressions.

    Examples
    --------
    >>> import sympy
    >>> from exactsar.families import groups
    >>> m, r = sympy.symbols("m r")
    >>> d = derive(groups([m], r))
    >>> d.eigenvalues
    {-1/(m - 1): r*(m - 1), 1: r}
    >>> d.cdf.subs({m: 6, r: 5, d.lam: "3/10", d.z: "1/10"}).evalf(10)
    0.2705985325

    >>> T = sympy.Symbol("T")
    >>> [df for _, df in derive(groups([m], r), "unit effects", periods=T).terms]
    [r*(T - 1)*(m - 1), r*(T - 1)]

    A float that is not whole is refused, since 0.333 is not a third. Scale whole numbers instead:

    >>> from exactsar import Weights
    >>> derive(Weights([[0, 1, 1], [1, 0, 1], [1, 1, 0]]).normalize("row")).eigenvalues
    {-1/2: 2, 1: 1}
    """
    return Derivation(family, X, estimator, model, periods=periods)


@documented_with(derive.__doc__)
class Derivation(Results):
    """The closed forms of a family, from `derive`. Each is derived when it is first used.

    Results are sympy expressions in `z`, `lam` and the family's own symbols. They hold where
    `assumptions` do. Print a derivation to see them all.

    Parameters
    ----------
    family
    X
    estimator
    model
    periods

    Examples
    --------
    >>> from exactsar.families import star
    >>> Derivation(star(5), "intercept").support
    (-1, 0)
    """

    def __init__(
        self,
        family: WeightsLike,
        X: RegressorsLike = None,
        estimator: str = "ml",
        model: str = "lag",
        *,
        periods: Size | None = None,
    ) -> None:
        super().__init__(ExactModel(family, X, estimator, model, periods))

    def subs(
        self, values: Mapping[Expr | str, Exact] | None = None, /, *extra: Exact, **named: Exact
    ) -> Derivation:
        """Derive again with numbers or expressions for some symbols, given by symbol or by name.

        Unlike substitution in a result, this is also right outside `assumptions`.

        Parameters
        ----------
        values : dict, optional
            The new value of each symbol, by symbol or by name.
        *extra
            Refused: sympy's `subs(old, new)` is not taken.
        **named
            The same as keywords.

        Returns
        -------
        Derivation
            That of the same regressors, estimator and model.

        Examples
        --------
        >>> import sympy
        >>> from exactsar.families import groups
        >>> derive(groups(sympy.symbols("m1 m2"), [2, 1])).subs(m1=3, m2=6).breakpoints
        (-4/5,)
        """
        if extra or not isinstance(values, Mapping | None):
            raise InputError("Give the values as a dict or by name, as in d.subs(m=6, r=5).")
        pairs = {**(values or {}), **named}
        model = self._model
        weights, X, periods = substitution.substitute(model.weights, model.X, model.periods, pairs)
        return Derivation(weights, X, model.estimator, model.kind, periods=periods)

    def law(self, lam: Exact, **options: Any) -> EstimatorLaw:
        """The numeric law at a true λ, once all sizes are numbers.

        Parameters
        ----------
        lam : number
            The true λ.
        **options
            Those of `mle_distribution`, such as `digits`. Give `beta` where the law depends on it.

        Returns
        -------
        EstimatorLaw
            The law for this derivation's regressors, estimator and model.

        Examples
        --------
        >>> from exactsar.families import groups
        >>> print(f"{derive(groups(6, 5)).law(0.3).cdf(0.1):.10f}")
        0.2705985325
        """
        from exactsar.laws.factory import mle_distribution

        refuse_symbols(self._model.symbols)
        weights, X = self._model.weights, self._model.X
        options = {"estimator": self._model.estimator, "model": self._model.kind, **options}
        is_plain = np.ndim(options.get("sigma", 1)) == 0 and options.get("beta") is None
        if X == "fixed effects" and is_plain:
            return mle_distribution(weights, lam, **{"X": X, **options})
        weights, columns = invariant_regressors.numeric(X, weights, self._model.periods)
        if columns is not None:
            is_free = self._model.residual.is_central
            options = {
                "X": columns,
                "beta": np.zeros(columns.shape[1]) if is_free else None,
            } | options
        return mle_distribution(weights, lam, **options)

    def latex(self, result: str | Expr | None = None, *, limit: Expr | str | None = None) -> str:
        """Results as an `aligned` environment for display mathematics, which fits one page.

        Parameters
        ----------
        result : str or Expr, optional
            A name such as "cdf", or any expression. By default these are the main results that
            fit. "all" gives every one, in an `align*` environment that may run over several pages.
        limit : Symbol or str, optional
            Adds the law as this size grows.

        Returns
        -------
        str
            LaTeX that needs only `amsmath`.

        Examples
        --------
        >>> from exactsar.families import complete
        >>> derive(complete(3)).latex("support").splitlines()[1]
        '&\\\\text{support } \\\\left(-2,\\\\ 1\\\\right)'
        """
        return display.latex(Report(self, self._model), result, limit)

    def text(self, result: str | None = None, *, limit: Expr | str | None = None) -> str:
        """Results as plain text.

        Parameters
        ----------
        result : str, optional
            A name such as "cdf". By default these are all the results.
        limit : Symbol or str, optional
            Adds the law as this size grows.

        Returns
        -------
        str
            A title, and a line for each formula.

        Examples
        --------
        >>> from exactsar.families import complete
        >>> derive(complete(3)).text("support").splitlines()[1]
        '  support (-2, 1)'
        """
        return display.text(Report(self, self._model), result, limit)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Derivation: {self._model.title}>"

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def __reduce__(self) -> Call:
        model = self._model
        kind = {"estimator": model.estimator, "model": model.kind, "periods": model.periods}
        return stored("derivation", family=model.weights, X=model.X, **kind)
