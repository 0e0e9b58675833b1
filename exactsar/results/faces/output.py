"""The fit as text, tables and records."""

from __future__ import annotations

import numpy as np
import pandas as pd

from exactsar.base.docstrings import documented_with
from exactsar.io.records import json_text
from exactsar.io.render import Csv, Html, Latex, Text
from exactsar.results import abilities
from exactsar.results.checks import serial
from exactsar.results.faces.estimates import Estimates
from exactsar.results.intervals import By, Method
from exactsar.results.reports.interval_report import IntervalReport
from exactsar.results.reports.short import ShortReport
from exactsar.results.reports.summary import Report, unrounded_estimates

_JSON_VERSION = 1
_CRITERIA = ("loglik", "aic", "bic")
_ARGUMENTS = """
method : str, optional
    One of the methods of `intervals`, to show in place of the fit's usual ones.
"""


@documented_with(_ARGUMENTS)
class Output(Estimates):
    def _report(
        self, level: float, method: Method | None, by: By, draws: int | None = None, seed: int = 0
    ) -> Report:
        return Report(
            self._fit, level, IntervalReport(self._intervals.using(draws, seed), level, method, by)
        )

    def report(
        self,
        level: float = 0.95,
        *,
        method: Method | None = None,
        by: By = "column",
        draws: int | None = None,
        seed: int = 0,
    ) -> str:
        """The results on one screen, with each doubt beside the call that answers it.

        Each row has one interval, and digits that suit its width. `summary` has everything.

        Parameters
        ----------
        level
        method : str, optional
            One of the methods of `intervals`. The default is the best that the fit allows.
        by
        draws
        seed

        Returns
        -------
        str
            A table of λ, the coefficients and the impacts, and notes.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.report().splitlines()[5].split()
        ['λ', '0.40', '(0.19,', '0.71)', '0.001', 'exact']
        """
        report = self._report(level, method, by, draws, seed)
        return Text.document(ShortReport(report, by).document())

    def summary(
        self,
        level: float = 0.95,
        *,
        method: Method | None = None,
        by: By = "column",
        draws: int | None = None,
        seed: int = 0,
    ) -> str:
        """The estimates, intervals for λ, the coefficients and the impacts, and what is assumed.

        Parameters
        ----------
        level
        method
        by
        draws
        seed

        Returns
        -------
        str
            Plain text, to print.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.summary().splitlines()[0]
        'Spatial lag model for CRIME, by quasi-maximum likelihood'
        """
        return Text.document(self._report(level, method, by, draws, seed).document())

    def to_frame(self) -> pd.DataFrame:
        """The estimates of β and λ, with large-sample standard errors, z and p-values.

        Returns
        -------
        DataFrame
            A row for each parameter, with the columns estimate, std_error, z and pvalue.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.to_frame().loc["lam"].round(4).tolist()
        [0.4039, 0.1207, 3.3459, 0.0008]
        """
        return self._fit.z_tests()

    def to_dict(
        self,
        level: float = 0.95,
        *,
        method: Method | None = None,
        by: By = "column",
        draws: int | None = None,
        seed: int = 0,
    ) -> dict[str, object]:
        """The results as plain numbers and text.

        Parameters
        ----------
        level
        method
        by
        draws
        seed

        Returns
        -------
        dict
            The estimates, the intervals, the cautions and the notes. "exact" is None unless there
            is one λ.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> round(result.to_dict(method="wald")["params"]["INC"], 4)
        -1.0735
        """
        report = self._report(level, method, by, draws, seed)
        has_likelihood = self._fit.abilities.allow(abilities.LIKELIHOOD)
        further = [name + suffix for name in self._further for suffix in ("", "_se")]
        record = {
            "version": _JSON_VERSION,
            "n": self.n,
            "model": self.model,
            "lam": np.asarray(self.lam).tolist(),
            "lam_se": np.asarray(self.lam_se).tolist(),
            **{name: getattr(self, name) for name in further},
            "on_bound": self.on_bound,
            "params": self.params.to_dict(),
            "std_errors": self.std_errors.to_dict(),
            "sigma2": self.sigma2,
            **{name: getattr(self, name) if has_likelihood else None for name in _CRITERIA},
            "exact": report.exact_record(),
            **report.variances.records(),
            **serial.records(self._fit),
            **report.dependence_records(),
            **report.draws.records(),
            **report.instruments.records(),
            **report.time.records(),
            **report.intervals.records(),
            "cautions": [vars(caution).copy() for caution in report.cautions],
            "notes": report.document().notes,
        }
        return report.digits.record(record, report.interval)

    def to_json(
        self,
        level: float = 0.95,
        *,
        method: Method | None = None,
        by: By = "column",
        draws: int | None = None,
        seed: int = 0,
    ) -> str:
        """`to_dict` as JSON, in which an unbounded end or an absent error is null.

        Parameters
        ----------
        level
        method
        by
        draws
        seed

        Returns
        -------
        str
            The JSON text.

        Examples
        --------
        >>> import json
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> json.loads(result.to_json(method="wald"))["n"]
        49
        """
        return json_text(self.to_dict(level, method=method, by=by, draws=draws, seed=seed))

    def to_csv(
        self,
        level: float | None = None,
        *,
        method: Method | None = None,
        by: By | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> str:
        """`to_frame` as CSV text, in which no name can pass for a spreadsheet formula.

        Given a level or another argument of `summary`, it has a row for each of that summary's
        intervals for coefficients and impacts instead.

        Parameters
        ----------
        level : float, optional
            The confidence level, which is 0.95 if only another argument is given.
        method
        by
        draws
        seed

        Returns
        -------
        str
            The CSV text, with no digit rounded off.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> result.to_csv().splitlines()[0]
        'parameter,estimate,std_error,z,pvalue'
        """
        if (level, method, by, draws, seed) != (None, None, None, None, 0):
            report = self._report(
                0.95 if level is None else level, method, by or "column", draws, seed
            )
            return str(Csv(report.intervals.unrounded()))
        return str(Csv(unrounded_estimates(self._fit)))

    def to_latex(
        self,
        level: float = 0.95,
        *,
        method: Method | None = None,
        by: By = "column",
        draws: int | None = None,
        seed: int = 0,
    ) -> str:
        """`summary` as a LaTeX table that needs no packages.

        Parameters
        ----------
        level
        method
        by
        draws
        seed

        Returns
        -------
        str
            A `table` environment.

        Examples
        --------
        >>> import exactsar as es
        >>> result = es.fit("CRIME ~ INC + HOVAL", *es.datasets.columbus())
        >>> "tabular" in result.to_latex(method="wald")
        True
        """
        return Latex.document(self._report(level, method, by, draws, seed).document())

    def _repr_html_(self) -> str:
        return Html.document(ShortReport(self._report(0.95, None, "column"), "column").document())
