"""The power of tests on a ratio of quadratic forms in the residuals, and their envelope."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.types import Array
from exactsar.inference.pivots.dense import filtered_residuals
from exactsar.inference.power.study import Part, Study
from exactsar.inference.tests.moran import require_varying
from exactsar.laws import conditioning
from exactsar.laws.score_form import ScoreForm, is_lopsided
from exactsar.quadform import contour
from exactsar.quadform.ratio_engine import RatioEngine

# Variances that differ by less than this share are those of the null, but for rounding.
_SAME = 1e-12
# Eigenvalues below this share of the largest are found again in their own subspace.
_SMALL = 1e-3


def spherical(values: Array, df: Array) -> RatioEngine:
    """The law of v'Av/v'v, from the eigenvalues of A."""
    return RatioEngine(values, np.ones(len(values)), np.zeros(len(values)), df)


class _OnResiduals(ABC):
    """e is the residual of S_λ₀y on S_λ₀X, which is spherical if λ₀ is true."""

    def __init__(self, study: Study) -> None:
        self._study, self._lam0 = study, study.null.lam
        self._df = study.df
        self.null = self._null()

    def power(self, lam: float) -> float:
        first, *others = self._study.parts

        def trial(form: ScoreForm) -> Array:
            return self._log_tails([first._replace(form=form), *others], lam)

        logs, form = trial(first.form), first.form
        points = lam, self._lam0
        is_fragile = any(conditioning.is_fragile(form, z, form.residual_maps(z)[0]) for z in points)
        if is_fragile and conditioning.excess_error(form, points, logs, trial):
            raise conditioning.lost_digits(lam, "Use a λ nearer zero, or give digits=15.")
        return float(np.exp(logs).sum())

    @abstractmethod
    def _log_tails(self, parts: Sequence[Part], lam: float) -> Array:
        """The log of the probability of rejecting on each side."""

    def _spread(self, form: ScoreForm, lam: float) -> tuple[Array, Array, Array]:
        """G's symmetric part on e, the map from the true shocks to e, and that beside the core."""
        F, G, _ = filtered_residuals(form, self._lam0)
        S = form.spectrum
        to_e = F.T + (lam - self._lam0) * F.T @ form.core @ form.inverse(lam)
        beside = (S.factors(self._lam0) / S.factors(lam))[form.spare > 0].real
        return (G + G.T) / 2, to_e, beside

    def _spare_g(self, form: ScoreForm) -> Array:
        return np.asarray(form.spare_values / (1 - self._lam0 * form.spare_values))

    def _null(self) -> RatioEngine:
        """The law of e'Ge/e'e at λ₀."""
        values = np.concatenate(
            [
                np.r_[np.linalg.eigvalsh(self._spread(form, self._lam0)[0]), self._spare_g(form)]
                for form, _, _ in self._study.parts
            ]
        )
        size = sum(p.copies * np.sum(p.form.core**2) for p in self._study.parts)
        require_varying(values @ self._df, values**2 @ self._df, self._df.sum(), size)
        return spherical(values, self._df)


class RatioTest(_OnResiduals):
    """The error model's exact test, which at λ₀ = 0 is Moran's.

    With `critical_z` it compares the standardised statistic with that value instead.
    """

    def __init__(self, study: Study, critical_z: float | None = None) -> None:
        super().__init__(study)
        null, sides = self.null, study.sides
        if critical_z is None:
            self.cuts = [float(null.at("isf" if s > 0 else "ppf", study.tail)) for s in sides]
        else:
            self.cuts = [null.moment(1) + s * abs(critical_z) * null.std() for s in sides]

    def _log_tails(self, parts: Sequence[Part], lam: float) -> Array:
        terms = [self._terms(part, lam) for part in parts]
        d, delta = (np.hstack(column) for column in zip(*terms, strict=True))
        lower, upper = contour.log_tails(d, self._df, delta)
        return np.where(np.array(self._study.sides) > 0, upper, lower)

    def _terms(self, part: Part, lam: float) -> tuple[Array, Array]:
        """The coefficients and noncentralities of e'(G − cut)e, with a row for each cut."""
        G, to_e, beside = self._spread(part.form, lam)
        turn, root = np.linalg.qr(to_e.T)
        d, delta = [], []
        for cut in self.cuts:
            values, vectors = _eigensystem(G - cut * np.eye(len(G)), root.T)
            d.append(np.r_[values, (self._spare_g(part.form) - cut) * beside**2])
            delta.append(np.r_[part.mean @ turn @ vectors, 0 * beside] ** 2)
        return np.array(d), np.array(delta)


class Envelope(_OnResiduals):
    """The power at each λ of the invariant test that is best against that very λ.

    With Ω the covariance of e there, it rejects for small e'Ω⁻¹e/e'e: King, "Robust tests for
    spherical symmetry and their application to least squares regression".
    """

    def __init__(self, study: Study) -> None:
        if not study.is_central:
            raise InputError(
                "The lag model has no envelope with these regressors: W does not map their span "
                "into itself, so no test's power is free of β and σ.",
                advice='Use test="exact", or model="error".',
            )
        super().__init__(study)

    def _log_tails(self, parts: Sequence[Part], lam: float) -> Array:
        deviations = []
        for form, _, _ in parts:
            _, to_e, beside = self._spread(form, lam)
            deviations += [np.linalg.svd(to_e, compute_uv=False), beside]
        variances = np.concatenate(deviations) ** 2
        if np.ptp(variances) < _SAME * variances.max():
            return np.array([math.log(self._study.size)])
        # From their least, so that a cut beside it keeps its digits.
        precisions = 1 / variances - 1 / variances.max()
        cut = spherical(precisions, self._df).at("ppf", self._study.size)
        return contour.log_tails(((precisions - cut) * variances)[None], self._df)[0]


def _eigensystem(middle: Array, columns: Array) -> tuple[Array, Array]:
    """Of columns'·middle·columns. Near an end of the space one eigenvalue dwarfs the others."""
    values, vectors = np.linalg.eigh(columns.T @ middle @ columns)
    if len(values) and is_lopsided(values):
        small = np.abs(values) < _SMALL * np.abs(values).max()
        values[small], turned = _eigensystem(middle, columns @ vectors[:, small])
        vectors[:, small] = vectors[:, small] @ turned
    return values, vectors
