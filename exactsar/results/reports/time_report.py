"""What the summary and the JSON say of a dynamic panel, or of random effects."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from exactsar.base.errors import InputError
from exactsar.estimation.over_time.dynamic import DynamicLikelihood
from exactsar.estimation.parameters import Role
from exactsar.io.tabular import pvalue_text
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.nested import ChiSquareTest
from exactsar.results.over_time.hausman import hausman_test
from exactsar.results.over_time.long_run import persistence

# Hausman's test rejects at this size, whatever the intervals' level.
_SIZE = 0.05


class TimeReport:
    def __init__(self, fit: Fitted) -> None:
        self._fit = fit

    def notes(self) -> Iterator[str]:
        if self._fit.options.dynamic:
            yield from self._on_process()
        if self._fit.options.random:
            yield from self._on_random_effects()

    def records(self) -> dict[str, object]:
        fit = self._fit
        if fit.options.random:
            test = self._hausman
            return {"hausman_test": None if isinstance(test, str) else vars(test).copy()}
        if not fit.options.dynamic:
            return {}
        process = {
            "lags": fit.options.dynamic,
            "persistence": self._persistence,
            "stable": self._persistence < 1,
            "has_root": self._likelihood.root is not None,
            "plain": dict(zip(fit.parameters.names, self._likelihood.plain.tolist(), strict=True)),
        }
        return {"dynamic": process}

    @property
    def _likelihood(self) -> DynamicLikelihood:
        assert isinstance(self._fit.likelihood, DynamicLikelihood)
        return self._fit.likelihood

    @cached_property
    def _persistence(self) -> float:
        return float(persistence(self._fit, self._fit.estimate.lam))

    def _on_process(self) -> Iterator[str]:
        fit = self._fit
        pairs = zip(fit.parameters, self._likelihood.plain, strict=True)
        plain = ", ".join(f"{parameter.symbol} = {value:.4f}" for parameter, value in pairs)
        further = ", and η that of Wy" if fit.parameters.having(Role.PAST_NEIGHBOURS).any() else ""
        yield (
            f"γ is the coefficient of y in the period before{further}. "
            f"The plain likelihood, whose γ is too low beside unit effects, peaks at {plain}. "
            "The log-likelihood above is given the first period, and is not at its peak."
        )
        yield (
            f"The process is {'stable' if self._persistence < 1 else 'not stable'}: in the end, "
            f"each period passes on about {self._persistence:.4g} times a shock."
        )
        yield (
            "The errors must be independent over time, even with clusters. Standard errors and "
            "Wald's results hold in large samples only."
        )

    @cached_property
    def _hausman(self) -> ChiSquareTest | str:
        try:
            self._fit.abilities.require(abilities.HAUSMAN_TEST)
            return hausman_test(self._fit)
        except InputError as error:
            return error.reason

    def _on_random_effects(self) -> Iterator[str]:
        fit, test = self._fit, self._hausman
        ratio = float(fit.parameters.value(Role.UNIT_VARIANCE, fit.estimate.lam))
        through = ", and pass through the errors' spatial filter" * fit.model.lags_errors
        yield (
            f"The units' effects are normal, of variance φσ² = {ratio * fit.estimate.sigma2:.6g}. "
            f"They are unrelated to the regressors{through}."
        )
        if not ratio:
            yield "φ lies at zero, the end of its space, so its standard error means little."
        if isinstance(test, str):
            yield test
            return
        advice = (
            " It rejects, so the effects seem related to the regressors, which biases these "
            "estimates. Give the units as absorb= (--absorb) in place of random=."
        )
        yield (
            f"Hausman's test against fixed effects: χ²({test.df}) = {test.statistic:.2f}, "
            f"p = {pvalue_text(test.pvalue)}.{advice * (test.pvalue < _SIZE)}"
        )
