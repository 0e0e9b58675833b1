"""How a report writes its numbers: as usual, or for a matrix-free fit to its numerical error."""

from __future__ import annotations

import math
from typing import Any

from scipy.special import ndtr, ndtri

from exactsar.inference.exact import ExactTest, Interval
from exactsar.inference.intervals.probed_curve import END_ERROR
from exactsar.linalg.matrix_free import free_part
from exactsar.results.fitted import Fitted
from exactsar.results.numerical import NumericalError

_TINY = 1e-16


def digits_of(fit: Fitted, level: float) -> Digits:
    error = fit.numerical_error
    return FewDigits(fit, level, error) if error else Digits(fit)


class Digits:
    """Each method takes the `usual` text, and here gives it back."""

    def __init__(self, fit: Fitted) -> None:
        self._fit = fit

    def estimate(self, usual: list[str], value: float, error: float, p: float) -> list[str]:
        """The estimate, its standard error, z and the p-value."""
        return usual

    def middle(self, usual: str, value: float, low: float, high: float) -> str:
        """An estimate that stands beside an interval."""
        return usual

    def interval(self, usual: str, value: float, low: float, high: float) -> str:
        return usual

    def pvalue(self, usual: str, p: float) -> str:
        return usual

    def test(self, usual: str, test: ExactTest) -> str:
        return usual

    def likelihood(self, usual: str, value: float, times: int = 1) -> str:
        """A value that holds the log-likelihood so many `times`."""
        return usual

    def variance(self, usual: str) -> str:
        return usual

    def space(self, number: int) -> str:
        """The sentence on the parameter space of a matrix."""
        space = self._fit.weights[number].parameter_space
        return "The parameter space is ({:.7g}, {:.7g}).".format(*space)

    def notes(self, interval: Interval | None, name: str = "This fit") -> list[str]:
        return []

    def of_row(self, row: dict[str, float]) -> float:
        """The error in an estimate with its standard error, or its interval, or both."""
        return 0.0

    def record(self, record: dict[str, Any], interval: Interval | None) -> dict[str, Any]:
        """The JSON's record."""
        return record


class FewDigits(Digits):
    """No digit is shown beyond the first that the numerical error can change."""

    def __init__(self, fit: Fitted, level: float, error: NumericalError) -> None:
        super().__init__(fit)
        self._error, self._reach = error, float(ndtri((1 + level) / 2))

    def estimate(self, usual: list[str], value: float, error: float, p: float) -> list[str]:
        z, bounds = value / error, self._error
        return [
            text(value, bounds.estimates * error),
            text(error, bounds.std_errors * error),
            text(z, max(bounds.estimates + abs(z) * bounds.std_errors, 0.01)),
            self.pvalue(usual[-1], p),
        ]

    def _of_ends(self, value: float, low: float | None, high: float | None) -> float:
        """The error in an interval and its estimate, from the standard error that it implies."""
        arms = [abs(end - value) for end in (low, high) if end is not None and math.isfinite(end)]
        spread = sum(arms) / len(arms) / self._reach if arms else abs(value)
        return END_ERROR * spread

    def middle(self, usual: str, value: float, low: float, high: float) -> str:
        return text(value, self._of_ends(value, low, high))

    def interval(self, usual: str, value: float, low: float, high: float) -> str:
        if math.isinf(low) and math.isinf(high):
            return usual
        error = self._of_ends(value, low, high)
        ends = ("unbounded" if math.isinf(end) else text(end, error) for end in (low, high))
        return "({}, {})".format(*ends)

    def _largest(self, p: float) -> float:
        """That a p-value can be, given the error in its normal score."""
        z = -float(ndtri(max(p, 1e-300) / 2))
        return 2 * float(ndtr(END_ERROR + z * (self._error.std_errors - 1)))

    def pvalue(self, usual: str, p: float) -> str:
        if math.isnan(p) or usual.startswith(("< 0", "< 1e-06", "≤")):
            return usual
        largest = self._largest(p)
        if largest < 2 * p and p > _TINY:
            return text(p, min(largest - p, p))
        return f"< {max(10.0 ** math.ceil(math.log10(max(largest, _TINY))), _TINY):g}"

    def test(self, usual: str, test: ExactTest) -> str:
        return text(test.pvalue, test.standard_error or 0.0)

    def likelihood(self, usual: str, value: float, times: int = 1) -> str:
        return text(value, times * self._error.loglik)

    def variance(self, usual: str) -> str:
        return text(self._fit.estimate.sigma2, self._error.estimates * self._fit.errors[-1])

    def space(self, number: int) -> str:
        W = free_part(self._fit.weights[number])
        assert W is not None
        if all(W.reach.is_found):
            return super().space(number)
        low, high = (
            end if is_found or math.isinf(end) else math.trunc(end * 10**places) / 10**places
            for end, is_found in zip(W.parameter_space, W.reach.is_found, strict=True)
            for places in [0 if math.isinf(end) else decimals(abs(end)) + 2]
        )
        return f"The parameter space holds ({low:.7g}, {high:.7g}), and the search kept to that."

    def of_row(self, row: dict[str, float]) -> float:
        if "low" in row:
            return self._of_ends(row["estimate"], row["low"], row["high"])
        return max(self._error.estimates, self._error.std_errors) * row["std_error"]

    def notes(self, interval: Interval | None, name: str = "This fit") -> list[str]:
        error, ends = self._error, self._in_standard_errors(interval)
        of_ends = "" if ends is None else f", and that of λ's interval at most {upward(ends):g}"
        return [
            f"{name} is matrix-free: seeded random probes stand in for factorisations, so no "
            "result is exact to every digit. In standard errors, the numerical error of the "
            f"estimates is at most {upward(error.estimates):g}{of_ends}. The standard errors are "
            f"within {100 * upward(error.std_errors):g}%. Each bound holds with a chance of 99.5%, "
            "and no digit is shown beyond it."
        ]

    def _in_standard_errors(self, interval: Interval | None) -> float | None:
        if interval is None or interval.standard_error is None:
            return None
        return float(interval.standard_error / self._fit.lams_of(self._fit.errors).item())

    def record(self, record: dict[str, Any], interval: Interval | None) -> dict[str, Any]:
        fit, error, ends = self._fit, self._error, self._in_standard_errors(interval)
        errors = dict(zip(fit.labels, fit.errors.tolist(), strict=True))
        lam_se = fit.lams_of(fit.errors).item()
        bounds = {"lam": error.estimates * lam_se, "lam_se": error.std_errors * lam_se}
        bounds |= {"sigma2": error.estimates * fit.errors[-1], "loglik": error.loglik}
        bounds |= dict.fromkeys(("aic", "bic"), 2 * error.loglik)
        record |= {key: _rounded_all(record[key], bound) for key, bound in bounds.items()}
        for key, share in (("params", error.estimates), ("std_errors", error.std_errors)):
            record[key] = {
                name: rounded(v, share * errors[name]) for name, v in record[key].items()
            }
        rows = [record["exact"], *record["lam_intervals"], *record["intervals"], *record["impacts"]]
        for row in filter(None, rows):
            self._round_row(row)
        stated: dict[str, float | None] = {
            name: upward(value) for name, value in error._asdict().items()
        }
        stated |= {"probes": error.probes, "interval": ends and upward(ends)}
        return record | {"route": "matrix-free", "numerical_error": stated}

    def _round_row(self, row: dict[str, Any]) -> None:
        middles = [key for key in ("estimate", "median_unbiased", "median") if key in row]
        error = self._of_ends(row[middles[0]] or 0.0, row["low"], row["high"])
        for key in (*middles, "low", "high", "pvalue", "pvalue_greater"):
            if (value := row.get(key)) and key.startswith("pvalue"):
                row[key] = rounded(value, min(self._largest(value) - value, value))
            elif value:
                row[key] = rounded(value, error)


def decimals(error: float) -> int:
    """The place of the first digit that an error of this size can change."""
    return -math.floor(math.log10(error))


def upward(bound: float) -> float:
    """A bound to two digits."""
    if not bound:
        return 0.0
    places = decimals(bound) + 1
    return round(math.ceil(bound * 10.0**places) / 10.0**places, places)


def rounded(value: float, error: float) -> float:
    is_known = 0 < error < math.inf and math.isfinite(value)
    return round(value, decimals(error)) + 0.0 if is_known else value


def _rounded_all(values: float | list[float], error: float) -> float | list[float]:
    return (
        [rounded(v, error) for v in values] if isinstance(values, list) else rounded(values, error)
    )


def text(value: float, error: float) -> str:
    """
    >>> text(0.123456, 0.003), text(123456.0, 300), text(1.234e-7, 2e-9), text(-0.001, 0.3)
    ('0.123', '1.235e+05', '1.23e-07', '0.0')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:g}"
    places, value = decimals(error), rounded(float(value), error)
    if value and (places < 0 or abs(value) < 1e-4):
        return f"{value:.{max(places - decimals(abs(value)), 0)}e}"
    return f"{value:.{max(places, 0)}f}"
