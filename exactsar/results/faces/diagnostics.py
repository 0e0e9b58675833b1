"""Tests of what the model assumes."""

from __future__ import annotations

import pandas as pd

from exactsar.base.docstrings import documented
from exactsar.results import abilities, dependence_tests, variances
from exactsar.results.checks import influence, serial, tails
from exactsar.results.faces.face import Face
from exactsar.results.nested import ChiSquareTest


class Diagnostics(Face):
    def variance_test(self) -> ChiSquareTest:
        """Whether the errors' variances move with the regressors or the number of neighbours.

        It is Breusch and Pagan's test, studentised. With `variances`, it tests those given.

        Returns
        -------
        ChiSquareTest
            Its p-value holds in large samples.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> test = result.variance_test()
        >>> test.df, round(test.pvalue, 3)
        (3, 0.005)
        """
        self._fit.abilities.require(abilities.VARIANCE_TEST)
        return variances.variance_test(self._fit)

    def kurtosis_test(self) -> ChiSquareTest:
        """Whether the errors' tails are heavier or lighter than normal ones.

        It is Anscombe and Glynn's test, allowing for the regressors and the absorbed effects.
        `cautions` says whether the tails matter in this design.

        Returns
        -------
        ChiSquareTest
            With one degree of freedom, and an approximate two-sided p-value.

        Examples
        --------
        >>> import exactsar as es
        >>> es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus()).kurtosis_test().pvalue < 0.01
        True
        """
        return tails.kurtosis_test(self._fit)

    def serial_test(self) -> ChiSquareTest:
        """Whether a panel's errors are correlated from one period to the next.

        It allows for the absorbed effects, and for variances that differ between units. Beside
        the units' effects it needs three periods. If it rejects, give `cluster` the units' ids.

        Returns
        -------
        ChiSquareTest
            With one degree of freedom. Its p-value holds for many units.

        Examples
        --------
        >>> import numpy as np
        >>> import exactsar as es
        >>> W, walks = es.datasets.columbus()[1], np.random.default_rng(0).normal(size=(5, 49))
        >>> y, time = walks.cumsum(axis=0).ravel(), np.repeat(range(5), 49)
        >>> es.fit_arrays(y, None, W, time=time).serial_test().pvalue < 0.01
        True
        """
        return serial.serial_test(self._fit)

    def influence(self) -> pd.DataFrame:
        """Each row's pull on λ̂: the estimate, less its value with that row unobserved.

        The pulls are approximate, and take no fit for each row. Gross rows that `cautions`
        names share their joint pull, found by a fit, and the others' are then from that fit.

        Returns
        -------
        DataFrame
            By row: "pull", or "pull_lam" and so on for several λs; the studentised "residual";
            and the "leverage" of the regressors and effects.

        Examples
        --------
        >>> import exactsar as es
        >>> data, W = es.datasets.baltimore()
        >>> data.loc[17, "PRICE"] = 2000
        >>> pulls = es.fit("PRICE ~ PATIO + AGE + SQFT", data, W).influence()["pull"]
        >>> print(pulls.abs().idxmax(), round(pulls[17], 2))
        17 -0.68
        """
        return influence.influence(self._fit)

    @documented
    def lm_tests(
        self, *, exact: bool = True, draws: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """The five Lagrange multiplier tests for spatial dependence in a least-squares fit.

        After a spatial fit they ask what is left, by the χ² law alone: the row "error" is for a
        further filter of the errors by the last matrix, and "lag" for a lag that the model lacks.

        Parameters
        ----------
        exact : bool
            False leaves `exact_pvalue` NaN, to save time.
        draws : int, optional
            For an exact p-value that is simulated. The default is 9,999, or 999 beyond 2,000 rows.
        seed

        Returns
        -------
        DataFrame
            A row for each test, with its `statistic` and `df`. `pvalue` is from the χ² law.
            `exact_pvalue` holds at any size, and `simulated` says whether it counts draws.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus(), model="ols")
        >>> result.lm_tests(exact=False)["pvalue"].round(3).to_dict()
        {'error': 0.032, 'lag': 0.005, 'robust error': 0.855, 'robust lag': 0.07, 'both': 0.019}
        """
        return dependence_tests.lm_tests(self._fit, exact=exact, draws=draws, seed=seed)
