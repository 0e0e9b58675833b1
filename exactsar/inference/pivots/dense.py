"""Statistics whose law at the true λ is free of β and σ.

A pivot takes λ₀ to (log p against λ < λ₀, log p against λ > λ₀, the statistic).
"""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.parallel import step
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array
from exactsar.inference.pivots.whitened import WhitenedForm
from exactsar.laws import conditioning
from exactsar.laws.sampling import Statistics, batches, count_above
from exactsar.laws.score_form import ScoreForm
from exactsar.linalg import routes
from exactsar.linalg.reduction import Reduction
from exactsar.quadform import contour, sphere

_WAY_OUT = "Give digits=15, test a value nearer zero, or lower the level of an interval."
# With an entry of S_λ⁻¹ this large, not three digits are left, and the integral is slow to fail.
_HOPELESS = 1e13
_LEFT_HALF = np.arange(-4, 0, 0.5).tolist()


class Outcome(NamedTuple):
    log_less: float
    log_greater: float
    statistic: float
    # The relative error of the tails, where rounding takes it beyond the stated accuracy.
    error: float = 0.0
    # Whether the statistic is beside an end of its range, where rounding can cost digits too.
    is_delicate: bool = False

    def within(self, error: float, lam0: float) -> Outcome:
        """Itself, or a `PrecisionError` if it is less accurate than that."""
        if self.error > error:
            raise conditioning.lost_digits(lam0, _WAY_OUT)
        return self


class Pivot(Protocol):
    # The error to which its roots are worth finding, in standard errors.
    tolerance: float
    # Where else on the line of the parameter space to look for accepted values.
    scan: tuple[float, ...]

    def __call__(self, lam0: float) -> Outcome: ...


class _OnCore(ABC):
    """The reduction's columns are X, then y."""

    tolerance = 1e-10
    scan: tuple[float, ...] = (-9, -4, 4, 9)

    def __init__(self, reduction: Reduction) -> None:
        self.form = ScoreForm.of(reduction, reduction.columns[:, :-1])
        self._y = self.form.frame @ reduction.columns[:, -1]
        self._lagged_y = self.form.core @ self._y
        if reduction.n > routes.SCANNED_UNITS:
            self.scan = ()

    def __call__(self, lam0: float) -> Outcome:
        step()
        outcome, is_fragile = self._evaluate(self.form, lam0)
        return outcome._replace(error=self.error(lam0, outcome)) if is_fragile else outcome

    def error(self, lam0: float, outcome: Outcome) -> float:
        """The relative error of the outcome's tails, or zero if they have ten digits."""

        def trial(form: ScoreForm) -> Array:
            return np.array(self._evaluate(form, lam0)[0][:2])

        return conditioning.excess_error(self.form, (lam0,), np.array(outcome[:2]), trial)

    @abstractmethod
    def _evaluate(self, form: ScoreForm, lam0: float) -> tuple[Outcome, bool]:
        """The outcome, and whether S_λ₀⁻¹ is so large that rounding may show in it."""


class LagPivot(_OnCore):
    """Pr(λ̂ ≥ z) given Q't and ‖F't‖, under which F't points anywhere on its sphere."""

    def __init__(self, reduction: Reduction, z: float) -> None:
        super().__init__(reduction)
        self.z = z
        self._df = np.concatenate([np.ones(self.form.free), self.form.spare_df])
        spectrum = reduction.spectrum
        if self.scan and not spectrum.is_single_peaked:
            # Left of J the p-value is known to turn, and can cross the level more than once.
            self.scan = tuple(sorted({*self.scan, *_LEFT_HALF}))

    def _fixed_part(self, lam0: float) -> Array:
        """Q't/‖F't‖."""
        t = self._y - lam0 * self._lagged_y
        return t[self.form.free :] / np.linalg.norm(t[: self.form.free])

    def _evaluate(self, form: ScoreForm, lam0: float) -> tuple[Outcome, bool]:
        fixed = self._fixed_part(lam0)
        if (
            form is self.form
            and self._whitened
            and (terms := self._whitened.on_sphere(lam0, fixed))
        ):
            return self._outcome(*terms), False
        of_y, of_lag = form.residual_maps(lam0)
        is_fragile = conditioning.is_fragile(form, lam0, of_y)
        if is_fragile and np.abs(of_y).max() > _HOPELESS:
            raise conditioning.lost_digits(lam0, _WAY_OUT)
        return self._outcome(*form.on_sphere(self.z, lam0, of_y, of_lag, fixed)), is_fragile

    def _outcome(self, a: Array, b: Array) -> Outcome:
        less, greater = sphere.log_tails(a, b, self._df)
        return Outcome(less, greater, self.z, 0.0, sphere.is_beside_an_end(a, b))

    @cached_property
    def _whitened(self) -> WhitenedForm | None:
        return WhitenedForm(self.form, self.z) if self.form.free > routes.WHITENED_ROWS else None


class SimulatedPivot(LagPivot):
    """The same probability by counting, for an estimate left of J. Every λ₀ uses the same draws."""

    tolerance = 1e-3

    def __init__(self, reduction: Reduction, z: float, draws: int, seed: int) -> None:
        super().__init__(reduction, z)
        self.draws, self._seed, self.scan = draws, seed, ()

    def __call__(self, lam0: float) -> Outcome:
        form, rng, above = self.form, own_stream(self._seed), 0
        for size in batches(self.draws, len(self._df) + len(form.spare)):
            step()
            u = rng.standard_normal((size, form.free))
            lengths = np.sqrt(rng.chisquare(form.spare_df, (size, len(form.spare_df))))
            radius = np.linalg.norm(np.hstack([u, lengths]), axis=1, keepdims=True)
            t = np.hstack([u, radius * self._fixed_part(lam0)])
            above += count_above(form.spectrum, Statistics.in_form(form, lam0, t, lengths), self.z)
        # Counting the data as one more draw keeps each test's size from exceeding its level.
        less, greater = ((count + 1) / (self.draws + 1) for count in (self.draws - above, above))
        return Outcome(math.log(less), math.log(greater), self.z)


class ErrorPivot(_OnCore):
    """The ratio e'Ge/e'e in the residuals of the filtered model. At λ₀ = 0 it is Moran's.

    For W that is not symmetric, one direction swamps G next to an end of the parameter space, and
    the test accepts whatever the data. So the scan leaves out a twentieth of the space at each end.
    """

    scan: tuple[float, ...] = (-3, -2.25, -1.5, -0.75, 0, 0.75, 1.5, 2.25, 3)

    def _evaluate(self, form: ScoreForm, lam0: float) -> tuple[Outcome, bool]:
        F, G, solved = filtered_residuals(form, lam0)
        e = F.T @ (self._y - lam0 * self._lagged_y)
        ratio = float(e @ G @ e / (e @ e))
        spare = form.spare_values / (1 - lam0 * form.spare_values)
        d = np.concatenate([np.linalg.eigvalsh(G + G.T) / 2, spare]) - ratio
        lower, upper = contour.log_tails(d[None], np.concatenate([np.ones(len(G)), form.spare_df]))
        is_fragile = conditioning.is_fragile(form, lam0, F + lam0 * solved)
        is_delicate = sphere.is_beside_an_end(d, 0 * d)
        return Outcome(float(lower[0]), float(upper[0]), ratio, 0.0, is_delicate), is_fragile


def filtered_residuals(form: ScoreForm, lam0: float) -> tuple[Array, Array, Array]:
    """F, which spans the complement of S_λ₀X in the core, then F'GF and GF."""
    S = np.eye(len(form.core)) - lam0 * form.core
    k = len(S) - form.free
    F = np.linalg.qr(S[:, form.free :], mode="complete")[0][:, k:] if k else np.eye(len(S))
    solved = _solve(S, form.core @ F, lam0)
    return F, F.T @ solved, solved


def _solve(S: Array, right: Array, lam0: float) -> Array:
    """S⁻¹·right. A directed network can make S singular to rounding well inside the space."""
    with contextlib.suppress(np.linalg.LinAlgError):
        found = np.linalg.solve(S, right)
        size, growth, given = (np.abs(part).max(initial=0) for part in (S, found, right))
        if size * growth <= 1e15 * given:
            return found
    raise PrecisionError(
        f"I − λW is singular in double precision at λ = {lam0:.6g}.", advice=f"{_WAY_OUT}"
    )
