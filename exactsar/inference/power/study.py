"""A test of λ in a planned design: the checked arguments, and the forms that decide it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError, IslandWarning, NotIdentifiedError, quietly
from exactsar.base.types import Array, ArrayLike, Range, Real
from exactsar.laws.process import LawEstimator, LawModel, Process, named_regressors
from exactsar.laws.score_form import ScoreForm
from exactsar.weights.foreign import WeightsLike, as_links, is_several

TestName: TypeAlias = Literal["exact", "envelope", "moran"]
TESTS = get_args(TestName)


class Part(NamedTuple):
    """`copies` of a form's core, and the mean of S_λy/σ on it."""

    form: ScoreForm
    mean: Array
    copies: int = 1


class Given(NamedTuple):
    """The caller's own numbers, which `digits` reads exactly."""

    X: ArrayLike | None
    beta: ArrayLike | None
    sigma: Real
    lam0: Real
    size: Real


def by_unit(X: ArrayLike | None, weights: WeightsLike) -> ArrayLike | None:
    """The rows of a labelled frame in the order of the units, as `fit_arrays` would match them."""
    if not hasattr(X, "iloc"):
        return X
    import pandas as pd

    from exactsar.design.building import design_from_arrays

    frame = pd.DataFrame(X)
    if frame.index.equals(pd.RangeIndex(len(frame))):
        return X
    with quietly(IslandWarning):
        return frame.iloc[design_from_arrays(np.zeros(len(frame)), frame, weights).rows]


@dataclass(frozen=True, eq=False)
class Study:
    """`copies` of the design of `null`, which share λ, β and σ. Each has its own fixed effects."""

    null: Process
    size: float
    alternative: str
    test: TestName
    given: Given
    copies: int = 1

    @classmethod
    def of(
        cls,
        weights: WeightsLike,
        given: Given,
        model: LawModel,
        estimator: LawEstimator,
        alternative: checks.Alternative,
        test: TestName,
    ) -> Study:
        if is_several(weights):
            raise InputError("Power covers one weights matrix, not a list. Give each in turn.")
        links, lam0 = as_links(weights), checks.number("lam0", given.lam0)
        checks.inside("lam0", lam0, links.operator.parameter_space)
        if checks.choice("test", test, TESTS) == "moran" and lam0:
            raise InputError("Moran's test is of λ = 0.", advice='Use test="exact", or lam0=0.')
        given = given._replace(X=named_regressors(given.X, links))
        sigma, X = checks.number("sigma", given.sigma), given.X
        # One copy may be too small for its regressors, which only `parts` holds against it.
        named = X if isinstance(X, str) else None
        null = Process.of(links, lam0, named, sigma=sigma, model=model, estimator=estimator)
        if named is None:
            columns = checks.regressors(X, links.n)
            k, beta = columns.shape[1], given.beta
            signal = None if beta is None else checks.coefficients("beta", beta, k) / sigma
            null = replace(null, X=columns, signal=signal)
        # Only the test on the estimate depends on how that is centred.
        null = replace(null, adjusted=null.adjusted and null.lags_outcome and test == "exact")
        checks.choice("alternative", alternative, checks.ALTERNATIVES)
        return cls(null, checks.probability("size", given.size), alternative, test, given)

    @property
    def space(self) -> Range:
        return self.null.W.parameter_space

    @property
    def sides(self) -> tuple[int, ...]:
        """−1 if the test rejects for small values of its statistic, and 1 for large ones."""
        return {"less": (-1,), "greater": (1,), "two-sided": (-1, 1)}[self.alternative]

    @property
    def tail(self) -> float:
        return self.size / len(self.sides)

    @property
    def is_on_estimate(self) -> bool:
        return self.test == "exact" and self.null.lags_outcome

    @property
    def is_central(self) -> bool:
        """Whether the residuals' law is free of β and σ."""
        return not self.null.lags_outcome or self.parts[0].form.is_invariant

    @property
    def df(self) -> Array:
        """For each part in turn, those of each residual in its core, and of the spaces beside."""
        each = (p.copies * np.r_[np.ones(p.form.free), p.form.spare_df] for p in self.parts)
        return np.concatenate(list(each))

    @cached_property
    def parts(self) -> list[Part]:
        """The mean over the copies holds the regressors, and the contrasts between them none."""
        null, own, others = self.null, self._own_form(), self.copies - 1
        mean = np.zeros(len(own.core))
        if null.lags_outcome and not own.is_invariant:
            mean = own.frame @ null.reduction.columns @ null.require_signal()
        if not others:
            return [Part(own, mean)]
        if null.adjusted and null.X.size:
            raise InputError(
                'Copies that share X are planned for estimator="ml".',
                advice='Use that, or X="fixed effects".',
            )
        bare = own
        if not null.has_block_effects:
            reduction = null.W.reduce(null.X[:, :0])
            bare = ScoreForm.of(reduction, reduction.columns).diagonalised()
        joined = replace(own, spare=own.spare + float(others) * bare.spare)
        rest = Part(replace(bare, spare=0 * bare.spare), np.zeros(len(bare.core)), others)
        return [Part(joined, mean * math.sqrt(self.copies)), *[rest] * bool(len(bare.core))]

    def _own_form(self) -> ScoreForm:
        null = self.null
        if self.copies == 1:
            checks.enough_units(null.W.n, null.X.shape[1])
        try:
            if null.lags_outcome or null.has_block_effects:
                return null.form
        except NotIdentifiedError:
            # What one copy cannot tell, the contrasts between copies can.
            if self.is_on_estimate and (self.copies == 1 or null.has_block_effects):
                raise
        columns = null.reduction.columns
        basis = checks.column_basis(columns)[0] if columns.size else columns
        return ScoreForm.of(null.reduction, basis).diagonalised()
