"""The power of the lag model's exact test where its critical value moves with the data.

Each draw is tested as `exact_test` would test it. The normal approximation to its p-value comes
first, for all draws at once, and settles those that lie beyond twice its worst error seen.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from exactsar.base.errors import PrecisionError
from exactsar.base.parallel import step
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array
from exactsar.inference.power.study import Study
from exactsar.laws.sampling import Statistics, batches, count_above, estimates
from exactsar.laws.score_form import ScoreForm
from exactsar.quadform import sphere
from exactsar.quadform.distribution import normal_score

# So many draws are tested exactly in any case, and all within this normal score of a cut.
_LEAST_TESTED, _LEAST_BAND = 30, 0.2
# A p-value of zero or one counts as this far beyond a cut.
_FAR_SCORE = 4.0
# The draws that count a p-value, for an estimate left of J.
_INNER_DRAWS = 999


class ConditionalTest:
    """Every λ uses the same draws, so that a curve of powers is smooth."""

    def __init__(self, study: Study, draws: int, seed: int) -> None:
        self._study, self.draws, self._seed = study, draws, seed
        own, *self._others = study.parts
        self._form, self._mean, self._lam0 = own.form, own.mean, study.null.lam
        self._maps = [part.form.residual_maps(self._lam0) for part in study.parts]
        self._df = study.df

    def power(self, lam: float) -> float:
        z, fixed = map(np.concatenate, zip(*self._samples(lam), strict=True))
        scores, sides = self._rough_scores(z, fixed), np.array(self._study.sides)
        # The score is that of the p-value against λ > λ₀.
        cuts = sides * ndtri(self._study.tail)
        distances = np.nan_to_num(np.abs(scores[:, None] - cuts).min(axis=1))
        band, far = _LEAST_BAND, abs(cuts[0]) + _FAR_SCORE
        for count, i in enumerate(np.argsort(distances)):
            if count >= _LEAST_TESTED and distances[i] > band:
                break
            step()
            exact = np.clip(self._score(z[i], fixed[i]), -far, far)
            band, scores[i] = max(band, 2 * abs(exact - scores[i])), exact
        return float(np.mean(np.any(sides * (scores[:, None] - cuts) <= 0, axis=1)))

    def _samples(self, lam: float) -> Iterator[tuple[Array, Array]]:
        """Batches of T, and of Q't/‖F't‖ for t = S_λ₀y."""
        form, rng = self._form, own_stream(self._seed)
        (of_y, of_lag), W = form.residual_maps(lam), form.core
        lags = (W[form.free :] @ form.inverse(lam)).T
        inner = form.spectrum.peak_grid[[0, -1]]
        width = len(W) + len(form.spare) + sum(len(p.mean) ** 2 for p in self._others)
        for size in batches(self.draws, width):
            shocks = self._mean + rng.standard_normal((size, len(W)))
            rest = self._rest(lam, size, rng)
            p, q = np.hstack([shocks @ of_y.T, rest[0]]), np.hstack([shocks @ of_lag.T, rest[1]])
            along = shocks[:, form.free :] + (lam - self._lam0) * shocks @ lags
            z = np.clip(estimates(form.spectrum, Statistics.of(p, q)), *inner)
            yield z, along / np.linalg.norm(p - self._lam0 * q, axis=1, keepdims=True)

    def _rest(self, lam: float, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """y and Wy outside the first core, as two numbers each with the same inner products."""
        form = self._form
        lengths = np.sqrt(rng.chisquare(form.spare_df, (size, len(form.spare_df))))
        y = np.hstack([lengths / (1 - lam * form.spare_values), np.zeros((size, 2))])
        pair = [y, y * np.r_[form.spare_values, 0, 0]]
        for other, _, copies in self._others:
            shocks = _bartlett(copies, len(other.core), size, rng)
            moved = ((shocks @ part.T).reshape(size, -1) for part in other.residual_maps(lam))
            pair = [np.hstack(both) for both in zip(pair, moved, strict=True)]
        triangles = np.asarray(np.linalg.qr(np.stack(pair, axis=-1), mode="r"))
        return triangles[..., 0], triangles[..., 1]

    def _rough_scores(self, z: Array, fixed: Array) -> Array:
        """The form's mean over its standard deviation on the sphere. It is a mix of three forms."""
        spectrum, free, N = self._form.spectrum, self._form.free, self._df.sum()
        mean_g = spectrum.trace_g(z) / spectrum.n
        mix = np.column_stack([-mean_g, 1 + 2 * z * mean_g, -z * (1 + z * mean_g)])
        traces, products = np.zeros(3), np.zeros((3, 3))
        for (form, _, copies), maps in zip(self._study.parts, self._maps, strict=True):
            inner, spare = _three_forms(*maps)[:, : form.free, : form.free], self._three_terms(form)
            traces += copies * (np.einsum("aii->a", inner) + spare @ form.spare_df)
            squares = np.einsum("aij,bij->ab", inner, inner) + spare * form.spare_df @ spare.T
            products += copies * squares
        forms = _three_forms(*self._maps[0])[:, :, free:]
        pulls = np.einsum("da,aid->di", mix, forms @ fixed.T)
        mean = mix @ traces / N + np.sum(pulls[:, free:] * fixed, axis=1)
        scatter = np.sum(mix @ (products - np.outer(traces, traces) / N) * mix, axis=1)
        variance = 2 * scatter / (N * (N + 2)) + 4 * np.sum(pulls[:, :free] ** 2, axis=1) / N
        with np.errstate(all="ignore"):
            return np.asarray(mean / np.sqrt(variance))

    def _three_terms(self, form: ScoreForm) -> Array:
        values = form.spare_values
        return np.asarray(values ** np.arange(3)[:, None] / (1 - self._lam0 * values) ** 2)

    def _score(self, z: float, fixed: Array) -> float:
        if z > self._form.single_peak_from:
            with suppress(PrecisionError):
                less, greater = sphere.log_tails(*self._on_sphere(z, fixed), self._df)
                return float(normal_score(greater, less))
        u, radius, rest = self._inner_draws
        t = np.hstack([u, radius * fixed])
        p, q = (np.hstack([t @ to.T, more]) for to, more in zip(self._maps[0], rest, strict=True))
        above = count_above(self._form.spectrum, Statistics.of(p, q), z)
        return float(ndtri((above + 0.5) / (_INNER_DRAWS + 1)))

    def _on_sphere(self, z: float, fixed: Array) -> tuple[Array, Array]:
        form, maps = self._form, self._maps[0]
        a, b = form.on_sphere(z, self._lam0, *maps, fixed)
        if not self._others:
            return a, b
        constant = form.matrix(z, *(to[:, form.free :] @ fixed[:, None] for to in maps)).item()
        more = np.linalg.eigvalsh(self._others[0].form.matrix(z, *self._maps[1])) + constant
        return np.r_[a, more], np.r_[b, 0 * more]

    @cached_property
    def _inner_draws(self) -> tuple[Array, Array, tuple[Array, Array]]:
        """Under λ₀: F't on the first core, the length of all of it, and `_rest`."""
        rng = own_stream(self._seed + 1)
        u = rng.standard_normal((_INNER_DRAWS, self._form.free))
        width = sum(len(part.mean) ** 2 for part in self._others)
        parts = [self._rest(self._lam0, size, rng) for size in batches(_INNER_DRAWS, width)]
        p, q = map(np.vstack, zip(*parts, strict=True))
        return u, np.linalg.norm(np.hstack([u, p - self._lam0 * q]), axis=1, keepdims=True), (p, q)

    def standard_error(self, power: float) -> float:
        # Half a draw on each side keeps it from claiming certainty beyond the sample.
        share = (power * self.draws + 0.5) / (self.draws + 1)
        return math.sqrt(share * (1 - share) / self.draws)


def _three_forms(of_y: Array, of_lag: Array) -> Array:
    cross = of_y.T @ of_lag
    return np.array([of_y.T @ of_y, (cross + cross.T) / 2, of_lag.T @ of_lag])


def _bartlett(copies: int, n: int, size: int, rng: np.random.Generator) -> Array:
    """For each draw, at most n rows with the inner products of `copies` rows of n normals."""
    rows = np.arange(min(copies, n))
    factor = np.triu(rng.standard_normal((size, len(rows), n)))
    factor[:, rows, rows] = np.sqrt(rng.chisquare(float(copies) - rows, (size, len(rows))))
    return factor
