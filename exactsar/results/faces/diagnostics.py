"""Tests of what the model assumes."""

from __future__ import annotations

import pandas as pd

from exactsar.results import abilities, dependence_tests, variances
from exactsar.results.faces.face import Face
from exactsar.results.nested import ChiSquareTest


class Diagnostics(Face):
    def variance_test(self) -> ChiSquareTest:
        """Whether the errors' variances move with the regressors or the number of neighbours.

        It is Breusch and Pagan's test, studentised. With `variances`, it tests those given.
        """
        self._fit.abilities.require(abilities.VARIANCE_TEST)
        return variances.variance_test(self._fit)

    def lm_tests(
        self, *, exact: bool = True, draws: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """The five Lagrange multiplier tests for spatial dependence in a least-squares fit.

        `pvalue` is from the χ² law, and `exact_pvalue` holds at any size. Where it is `simulated`,
        it counts 9,999 `draws`, or 999 beyond 2,000 rows. exact=False leaves it NaN, to save time.
        """
        return dependence_tests.lm_tests(self._fit, exact=exact, draws=draws, seed=seed)
