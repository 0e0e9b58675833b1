"""What the fit implies: impacts, the spread of shocks, and predictions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike
from exactsar.design.columns import DataLike
from exactsar.results import abilities
from exactsar.results.faces.face import Face, falling_back
from exactsar.results.filling import note_on_regressors
from exactsar.results.intervals import USUAL, By, Horizon, Method
from exactsar.results.prediction import Predictor, at_new_units
from exactsar.weights.foreign import WeightsLike


@documented
class Implications(Face):
    def impacts(self, *, by: By = "column", horizon: Horizon = "short") -> pd.DataFrame:
        """Each regressor's average direct, indirect and total impact, with standard errors.

        Parameters
        ----------
        by : {"column", "variable", "elasticity"}
            With "variable" the rows are the formula's variables: average derivatives through
            squares, logarithms and interactions, and for a factor contrasts with its first level.
            "elasticity" gives those for a rise of 1%, in per cent of the mean outcome, which is
            taken as fixed. An outcome written as log(y) is in proportions already.
        horizon : {"short", "long"}
            In a panel, "short" is within the period. "long" is where a lasting change leads in the
            end, through a dynamic outcome, and with by="variable" through `lag(x)` too. It is
            infinite if the process is not stable.

        Returns
        -------
        DataFrame
            The columns direct, indirect and total, and their large-sample standard errors, such
            as total_se.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.impacts()[["direct", "indirect", "total"]].round(3)
               direct  indirect  total
        INC    -1.123    -0.678 -1.801
        HOVAL  -0.282    -0.171 -0.453
        """
        return self._intervals.impact_errors(by, horizon)

    @falling_back
    def impact_intervals(
        self,
        level: float = 0.95,
        method: Method | None = USUAL,
        *,
        by: By = "column",
        horizon: Horizon = "short",
        draws: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`intervals` for `impacts`, in rows (regressor, "direct" | "indirect" | "total").

        Parameters
        ----------
        level
        method : {"calibrated", "guaranteed", "draws", "shuffle", "robust", "wald"}, optional
            As for `intervals`.
        by
        horizon : {"short", "long"}
            As for `impacts`. A draw whose process is not stable counts as infinite.
        draws
        seed

        Returns
        -------
        DataFrame
            As from `intervals`. An impact that the model sets to zero has no p-value.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.impact_intervals(method="robust").loc[("INC", "total")].round(1).tolist()
        [-1.8, -4.2, -0.2, 0.0, -1.8]
        """
        return self._intervals.using(draws, seed).of_impacts(level, method, by, horizon)

    def impact_matrix(self, regressor: str) -> pd.DataFrame:
        """The change in each row's expected outcome as the column's regressor rises by one.

        Parameters
        ----------
        regressor : str
            The name of a row of `impacts`.

        Returns
        -------
        DataFrame
            An n × n matrix, labelled on both sides as the data's rows are.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> print(f"{result.impact_matrix('INC').sum(axis=1).mean():.3f}")
        -1.801
        """
        self._fit.abilities.require(abilities.SPREAD)
        return self._square(self._fit.network.matrix(self._fit.slopes(regressor)))

    def unit_impacts(self, regressor: str) -> pd.DataFrame:
        """For each unit, the impact matrix's diagonal, row sum and column sum.

        Parameters
        ----------
        regressor : str
            The name of a row of `impacts`.

        Returns
        -------
        DataFrame
            The columns are "direct", "feedback" (direct less β), "received" and "emitted".

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.unit_impacts("INC").head(2).round(3)
           direct  feedback  received  emitted
        0  -1.137    -0.063    -1.801   -1.503
        1  -1.148    -0.075    -1.801   -1.749
        """
        slopes = self._fit.slopes(regressor)
        own, received, emitted = self._fit.network.by_unit(slopes)
        values = np.column_stack([own, own - slopes[0], received, emitted])
        return self._fit.by_row(values, ["direct", "feedback", "received", "emitted"])

    def diffusion(
        self, shock: ArrayLike | Mapping[Hashable, float] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The change in every outcome after a shock to the errors.

        Parameters
        ----------
        shock : array_like, dict, Series or DataFrame, optional
            A value for each row, or values by row label with the others zero. A matrix or a frame
            has a column for each of several shocks: `np.diag(sizes)` shocks each row in turn.

        Returns
        -------
        Series or DataFrame
            The change by row. Without `shock` it is a matrix, with a column for a unit shock to
            each row.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.diffusion({0: 1}).head(3).round(3).tolist()
        [1.059, 0.164, 0.128]
        """
        fit = self._fit
        fit.abilities.require(abilities.SPREAD)
        if shock is None:
            return self._square(fit.spread_shocks())
        if np.asarray(shock, dtype=object).ndim != 2:
            return fit.by_row(fit.spread_shocks(fit.by_unit("shock", shock)), "change")
        frame, is_labelled = pd.DataFrame(shock), isinstance(shock, pd.DataFrame)
        columns = [column if is_labelled else column.to_numpy() for _, column in frame.items()]
        shocks = np.reshape([fit.by_unit("shock", c) for c in columns], (-1, len(fit.design.rows)))
        names = frame.columns
        if not is_labelled and len(names) == len(frame):
            names = fit.design.index[np.argsort(fit.design.rows, kind="stable")]
        return fit.by_row(fit.spread_shocks(shocks.T), names)

    def _square(self, matrix: Array) -> pd.DataFrame:
        order = np.argsort(self._fit.design.rows, kind="stable")
        return self._fit.by_row(matrix[:, order], self._fit.design.index[order])

    def predict(
        self,
        new_data: DataLike | ArrayLike | None = None,
        weights: WeightsLike | Sequence[WeightsLike] | None = None,
        *,
        predictor: Predictor | None = None,
        std_errors: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The expected outcome from the reduced form, for these or for new regressors.

        A dynamic panel's prediction is given the outcomes of the period before, and random effects
        count as zero. For later periods use `forecast`.

        Parameters
        ----------
        new_data : DataFrame or array_like, optional
            The regressors, by default those of the fit. A panel's may hold only some fitted
            periods, and the result then has their rows.
        weights : Weights or list of Weights, optional
            With weights that cover the fitted units and those of `new_data`, the prediction is at
            the new ones.
        predictor : {"best", "trend"}, optional
            At new units: "best", the default, uses the observed outcomes, and "trend" does not.
        std_errors : bool
            At new units: whether to give standard errors too.

        Returns
        -------
        Series or DataFrame
            The prediction by row. `std_errors` gives a frame of "prediction" and "std_error".

        Examples
        --------
        >>> import exactsar as es
        >>> data, W = es.datasets.columbus()
        >>> result = es.fit("CRIME ~ INC + HOVAL", data, W)
        >>> richer = data.assign(INC=data["INC"] + 1)
        >>> print(f"{(result.predict(richer) - result.predict()).mean():.3f}")
        -1.801
        """
        fit = self._fit
        if weights is not None:
            return at_new_units(fit, new_data, weights, predictor or "best", with_errors=std_errors)
        if std_errors or predictor not in (None, "trend"):
            raise InputError(
                "predictor= and std_errors= are for new units. Give weights= that cover the old "
                "units and the new, or leave them out."
            )
        found = fit.by_row(fit.prediction(new_data), fit.design.outcome)
        if new_data is None and (notes := note_on_regressors(fit.design)):
            found.attrs["notes"] = notes
        return found[fit.by_row(fit.design.covered_by(new_data), "covered").to_numpy()]
