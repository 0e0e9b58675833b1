"""What a fit says of its effects and of time."""

from __future__ import annotations

import pandas as pd

from exactsar.base import checks
from exactsar.base.types import ArrayLike
from exactsar.design.columns import DataLike
from exactsar.results import abilities
from exactsar.results.faces.estimates import Estimates
from exactsar.results.nested import ChiSquareTest
from exactsar.results.over_time import effects, forecast, hausman


class Panels(Estimates):
    @property
    def lam_past(self) -> float:
        """In a dynamic panel, γ: the coefficient of the unit's own outcome in the period before."""
        return self._named("lam_past", self._fit.values)

    @property
    def lam_past_se(self) -> float:
        """The large-sample standard error of `lam_past`."""
        return self._named("lam_past", self._fit.errors)

    @property
    def lam_past_neighbours(self) -> float:
        """With dynamic="both", η: the coefficient of Wy in the period before."""
        return self._named("lam_past_neighbours", self._fit.values)

    @property
    def lam_past_neighbours_se(self) -> float:
        """The large-sample standard error of `lam_past_neighbours`."""
        return self._named("lam_past_neighbours", self._fit.errors)

    @property
    def variance_ratio(self) -> float:
        """With `random=`, φ: the variance of the units' effects over `sigma2`."""
        return self._named("variance_ratio", self._fit.values)

    @property
    def variance_ratio_se(self) -> float:
        """The large-sample standard error of `variance_ratio`."""
        return self._named("variance_ratio", self._fit.errors)

    def hausman_test(self) -> ChiSquareTest:
        """Whether the units' effects are unrelated to the regressors, as random effects must be.

        It takes Mundlak's form: the score test for adding each regressor's mean over the unit's
        periods. If it rejects, absorb the units in place of `random=`.

        Returns
        -------
        ChiSquareTest
            It has a degree of freedom for each regressor that varies both over time and between
            units, and holds in large samples.

        Examples
        --------
        >>> import exactsar as es
        >>> data, W = es.datasets.carolina()
        >>> formula = "I(1000 * deaths / births) ~ I(nonwhite / births)"
        >>> test = es.fit(formula, data, W, id="id", time="period", random="id").hausman_test()
        >>> test.df, test.pvalue > 0.05
        (1, True)
        """
        self._fit.abilities.require(abilities.HAUSMAN_TEST)
        return hausman.hausman_test(self._fit)

    def fixed_effects(self) -> dict[str, pd.Series]:
        """The values of the absorbed effects, which join Xβ in the model's equation.

        One column holds the intercept: a panel's units, or else the column with the most groups.
        The others have the least sum of squares that fits. So with two-way effects, those of the
        periods add up to zero.

        Returns
        -------
        dict of Series
            For each column in `absorb`, its effects by label. Those of `absorb_columns` stand
            under that name, by position. `attrs["notes"]` states the normalisation.

        Examples
        --------
        >>> import exactsar as es
        >>> data, W = es.datasets.carolina()
        >>> cells = {"id": "id", "time": "period", "absorb": ["id", "period"]}
        >>> found = es.fit("I(1000 * deaths / births) ~ 1", data, W, **cells).fixed_effects()
        >>> len(found["id"]), found["period"].round(3).tolist()
        (100, [0.006, -0.006])
        """
        self._fit.abilities.require(abilities.FIXED_EFFECTS)
        return effects.fixed_effects(self._fit)

    def forecast(
        self,
        new_data: DataLike | ArrayLike,
        level: float = 0.95,
        *,
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The outcomes in later periods of a panel, with approximate prediction intervals.

        Each unit keeps its effect. A later period's own effect is unknown: the forecast holds it at
        the last fitted period's, and the intervals let it wander as a random walk.

        Parameters
        ----------
        new_data : DataFrame or array
            The id, the period and the regressors of every unit in each later period. A dynamic
            panel's must follow the fitted ones with no gap. After `fit_arrays` it may be X alone,
            period after period in the weights' order.
        level : float
            The share of outcomes that the intervals should hold.
        draws : int, optional
            How many paths to simulate for the intervals. The default is 999, or more if the level
            needs more.
        seed : int
            One seed gives the same intervals every time. The forecast does not depend on it.

        Returns
        -------
        DataFrame
            The columns forecast, low and high, with the rows of `new_data`. `attrs["notes"]` says
            what was assumed.

        Examples
        --------
        >>> import exactsar as es
        >>> data, W = es.datasets.carolina()
        >>> formula = "I(1000 * deaths / births) ~ I(nonwhite / births)"
        >>> result = es.fit(formula, data, W, id="id", time="period", random="id")
        >>> result.forecast(data.drop_duplicates("id").assign(period="1985-90")).shape
        (100, 3)
        """
        self._fit.abilities.require(abilities.FORECAST)
        level = checks.probability("level", level)
        drawn = self._intervals.using(draws, seed).drawn("draws", level)
        assert drawn is not None
        return forecast.forecast(drawn, new_data, level)
