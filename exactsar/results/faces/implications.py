"""What the fit implies: impacts, the spread of shocks, and predictions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike
from exactsar.design.columns import DataLike
from exactsar.results import abilities
from exactsar.results.faces.face import Face
from exactsar.results.filling import note_on_regressors
from exactsar.results.intervals import USUAL, By, Horizon, Method
from exactsar.results.prediction import Predictor, at_new_units
from exactsar.weights.foreign import WeightsLike


class Implications(Face):
    def impacts(self, *, by: By = "column", horizon: Horizon = "short") -> pd.DataFrame:
        """Each regressor's average direct, indirect and total impact, with standard errors.

        With by="variable" the rows are the formula's variables: average derivatives through
        squares, logarithms and interactions, and for a factor contrasts with its first level.

        In a panel, horizon="short" is within the period. "long" is where a lasting change leads in
        the end, through a dynamic outcome, and with by="variable" through `lag(x)` too. It is
        infinite if the process is not stable.
        """
        return self._intervals.impact_errors(by, horizon)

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
        level, method, draws, seed
            As for `intervals`.
        by : {"column", "variable"}
            As for `impacts`.
        horizon : {"short", "long"}
            As for `impacts`. A draw whose process is not stable counts as infinite.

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
        """The change in each row's expected outcome as the column's regressor rises by one."""
        self._fit.abilities.require(abilities.SPREAD)
        return self._square(self._fit.network.matrix(self._fit.slopes(regressor)))

    def unit_impacts(self, regressor: str) -> pd.DataFrame:
        """For each unit, the impact matrix's diagonal, row sum and column sum.

        The columns are "direct", "feedback" (direct less β), "received" and "emitted".
        """
        slopes = self._fit.slopes(regressor)
        own, received, emitted = self._fit.network.by_unit(slopes)
        values = np.column_stack([own, own - slopes[0], received, emitted])
        return self._fit.by_row(values, ["direct", "feedback", "received", "emitted"])

    def diffusion(
        self, shock: ArrayLike | Mapping[Hashable, float] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The change in every outcome after a shock to the errors.

        `shock` has a value for each row, or is a dict or Series by row label with the others
        zero. Without it the result is a matrix, with a column for a unit shock to each row.
        """
        fit = self._fit
        fit.abilities.require(abilities.SPREAD)
        if shock is None:
            return self._square(fit.spread_shocks())
        return fit.by_row(fit.spread_shocks(fit.by_unit("shock", shock)), "change")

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

        A panel's `new_data` may hold only some fitted periods, and the result then has their rows.
        A dynamic panel's prediction is given the outcomes of the period before, and random effects
        count as zero. For later periods use `forecast`.

        With `weights` that cover the fitted units and those of `new_data`, it is the prediction at
        the new ones. The `predictor` "best", which is the default, uses the observed outcomes, and
        "trend" does not. `std_errors` gives a frame of "prediction" and "std_error".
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
