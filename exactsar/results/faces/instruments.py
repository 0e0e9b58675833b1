"""The instruments of a fit by moments."""

from __future__ import annotations

import pandas as pd

from exactsar.results import instrumented
from exactsar.results.faces.face import Face
from exactsar.results.nested import ChiSquareTest


class Instruments(Face):
    def first_stage(self) -> pd.DataFrame:
        """How well the instruments explain each endogenous column, in a fit by moments.

        The statistics allow for unequal variances or clusters if the standard errors do. With an
        error filter they are those of the filtered data.

        Returns
        -------
        DataFrame
            A row for each endogenous regressor and each spatial lag of the outcome. `F` tests that
            the instruments add nothing to the exogenous regressors, with `df`, `df_residual` and
            `pvalue`. `partial_r2` is the share that they explain of what those leave.
            `conditional_F` is Sanderson and Windmeijer's, for the part of the column that the other
            endogenous ones do not share. Under 10 the fit warns of weak instruments. Both are NaN
            unless there are more clusters than instruments.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus(), estimator="moments")
        >>> result.first_stage()["F"].round(2).to_dict()
        {'lag.CRIME': 21.16}
        """
        return instrumented.first_stage(self._fit)

    def overidentification_test(self) -> ChiSquareTest:
        """Whether the instruments agree with each other, in a fit by moments that has spare ones.

        It holds in large samples with strong instruments.

        Returns
        -------
        ChiSquareTest
            Sargan's test, or Hansen's if the standard errors allow unequal variances or clusters.
            A small p-value says that an instrument is invalid, or that the model lacks a term.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus(), estimator="moments")
        >>> test = result.overidentification_test()
        >>> test.name, test.df, round(test.pvalue, 3)
        ('Sargan', 3, 0.391)
        """
        return instrumented.overidentification_test(self._fit)
