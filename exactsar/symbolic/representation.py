"""Pr(λ̂ ≤ z) as the probability that a sum of χ² variables is not positive."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from exactsar.base.errors import InputError, NotIdentifiedError, listing
from exactsar.symbolic import algebra
from exactsar.symbolic.algebra import coefficients_of, square_root, tidy
from exactsar.symbolic.asymmetric import PencilEigenvalue, pencil, solved
from exactsar.symbolic.exact_spectrum import ExactSpectrum, between
from exactsar.symbolic.functions import ChiSquare, NoncentralChiSquare
from exactsar.symbolic.invariant_regressors import Regressors
from exactsar.symbolic.real_roots import Point, X, solve
from exactsar.symbolic.structure import Piece, row_sums, too_large

# The support needs a symbolic determinant, and so a smaller core than the law does.
MOST_CORE, MOST_CORE_FOR_SUPPORT, MOST_CORE_FOR_LIMIT = 32, 6, 6
MOST_PLAIN_CORE_FOR_SUPPORT = 12
_CORE = "the size of the part of W that is not symmetric"


@dataclass(frozen=True)
class Term:
    """coefficient · χ²(df). As z rises the coefficient turns from positive to negative, once."""

    coefficient: Expr
    df: Expr
    turn: Point


class Representation:
    """The χ² terms of the pieces of W that the regressors leave.

    Where W is symmetric, an eigenvalue gives the term d_t·χ². What is left are `cores`, on which
    the coefficients are the eigenvalues of a small pencil and not functions of the spectrum.
    `centred` gives the terms of the adjusted estimator. In a core that holds the intercept the
    variables are not central, and depend on `beta`, which is β/σ.
    """

    def __init__(
        self,
        spectrum: ExactSpectrum,
        pieces: Sequence[Piece],
        removed: Regressors = None,
        *,
        centred: bool = False,
        beta: Expr = sympy.S.Zero,
    ) -> None:
        self.spectrum, self.beta = spectrum, beta
        self._invariants: dict[Piece, tuple[Expr, Expr]] = {}
        parts = [part for piece in pieces if piece.copies != 0 for part in self._split(piece)]
        self._unmerged = [part for part in parts if not part.is_symmetric]
        counts = spectrum.factor_counts([part for part in parts if part.is_symmetric])
        self.df = {e: counts[e.factor] for e in spectrum.real if e.factor in counts}
        for value, count in removed.items() if isinstance(removed, dict) else ():
            self._remove(value, count)
        self.df = {eigenvalue: df for eigenvalue, df in self.df.items() if df != 0}
        for df in [*self.df.values(), *(core.copies for core in self._unmerged)]:
            spectrum.domain.require_positive(df)
        if len(self.df) < 2 and not self._unmerged:
            raise NotIdentifiedError(
                "W is a multiple of the identity on all that the regressors leave, so the score "
                "ignores the data and there is no estimator. Use fewer regressors, or weights "
                "with more distinct eigenvalues, such as groups of different sizes."
            )
        for core in self._unmerged:
            if core.has_intercept:
                spectrum.domain.require_distinct(*row_sums(core.on_dummies(core.matrix)))
        if centred and not self.is_central:
            raise InputError(
                "The row sums of W differ, and the adjusted estimator then has no closed form. "
                'Use estimator="ml", or mle_distribution(weights, lam, X=X, beta=beta, '
                'estimator="adjusted").'
            )
        if centred:
            self._centre()

    def _centre(self) -> None:
        """Keep only these terms in the spectrum, and so in ḡ, as the adjusted estimator does."""
        by_factor = {eigenvalue.factor: df for eigenvalue, df in self.df.items()}
        if any(self.df.get(e) != by_factor.get(e.factor) for e in self.spectrum.real):
            raise InputError(
                "For the adjusted estimator, X must take as many dimensions from an irrational "
                'eigenvalue as from each of its conjugates. Do that, or use estimator="ml".'
            )
        counts = self.spectrum.factor_counts(self._unmerged)
        counts |= {factor: tidy(df + counts.get(factor, 0)) for factor, df in by_factor.items()}
        self.spectrum = replace(self.spectrum, kept=counts)
        self.df = {e: by_factor[e.factor] for e in self.spectrum.real if e.factor in by_factor}

    def _split(self, piece: Piece) -> Iterator[Piece]:
        """Take off the eigenvectors that W shares with W′."""
        is_whole = piece.is_symmetric or piece.has_intercept
        for factor in () if is_whole else self.spectrum.factor_counts([piece]):
            terms = coefficients_of(factor, X)
            if len(terms) == 2 and not piece.is_symmetric:
                value = tidy(-terms[1] / terms[0])
                shared = piece.shared_eigenspace(value)
                if shared.cols:
                    yield Piece.scalar(value, piece.copies * shared.cols)
                    piece = piece.modulo(shared)
        if piece.size:
            yield piece

    def _remove(self, value: Expr, count: Expr) -> None:
        same = [e for e in self.df if tidy(e.exact - value) == 0]
        if not same:
            raise InputError(
                f"X names the eigenvalue {value}, but the eigenspaces that W and W′ share belong "
                f"to {listing([e.exact for e in self.df], 8) or 'none'}. Use one of those, or give "
                "X by name or as a matrix."
            )
        left = tidy(self.df[same[0]] - count)
        if self.spectrum.domain.known_sign(left) < 0:
            raise InputError(
                f"X takes {count} dimensions from the eigenvalue {value}, which has only "
                f"{self.df[same[0]]}. Use fewer."
            )
        self.df[same[0]] = left

    @cached_property
    def weights(self) -> list[tuple[Expr, Expr]]:
        """(coefficient, df) of each term: those of the spectrum first, then those of the cores."""
        plain = [(self.spectrum.functions.d(e.exact), df) for e, df in self.df.items()]
        return plain + [(mu, core.copies) for core in self.cores for mu in self._roots(core)]

    @cached_property
    def cores(self) -> list[Piece]:
        copies: dict[Piece, Expr] = defaultdict(int)
        for core in self._unmerged:
            too_large(_CORE, core.size, MOST_CORE)
            copies[replace(core, copies=1)] += core.copies
        return [replace(core, copies=count) for core, count in copies.items()]

    @property
    def is_symmetric(self) -> bool:
        return not self._unmerged

    @property
    def is_central(self) -> bool:
        return not any(core.has_intercept for core in self._unmerged)

    @cached_property
    def noncentralities(self) -> list[Expr]:
        """That of each of `weights`. Two of them share the intercept's squared length and score."""
        found = [sympy.S.Zero] * len(self.df)
        for core in self.cores:
            if not core.has_intercept:
                found += [sympy.S.Zero] * core.size
                continue
            (low, high), (length, score) = self._roots(core), self.signal
            found += [(high * length - score) / (high - low), (score - low * length) / (high - low)]
        return found

    @cached_property
    def signal(self) -> tuple[Expr, Expr]:
        """m′m and m′Am, for the intercept's part m of the errors, and the A of (4.2)."""
        core, form, mean = self._intercept()
        parts = core.ones.T * core.gram * core.ones, mean.T * form * mean
        length, score = (tidy(part[0], self.spectrum.z, self.spectrum.lam) for part in parts)
        return self.beta**2 * length, self.beta**2 * score

    @property
    def signal_variance(self) -> Expr:
        """The variance of 2m′Aε."""
        core, form, mean = self._intercept()
        pull = solved(core.matrix.T / self.spectrum.scale.exact, self.spectrum.lam, form * mean)
        return 4 * self.beta**2 * (pull.T * core.gram.inv() * pull)[0]

    def _intercept(self) -> tuple[Piece, sympy.MatrixBase, sympy.MatrixBase]:
        """The core that holds the intercept, the score's matrix on it, and the mean of y over β."""
        (core,) = (core for core in self.cores if core.has_intercept)
        mean = solved(core.matrix / self.spectrum.scale.exact, self.spectrum.lam, core.ones)
        return core, self._pencil(core)[0], mean

    @property
    def count(self) -> int:
        return len(self.df) + sum(core.size for core in self._unmerged)

    @cached_property
    def form(self) -> Expr:
        return linear_form(self.weights, self.noncentralities)

    def _pencil(self, core: Piece) -> tuple[sympy.MatrixBase, sympy.MatrixBase]:
        spectrum = self.spectrum
        point = spectrum.z, spectrum.lam, spectrum.functions.mean_g
        matrix = core.matrix / spectrum.scale.exact
        return pencil(matrix, core.gram, sympy.eye(core.size), *point, core.residual_gram)

    def _roots(self, core: Piece) -> list[Expr]:
        spectrum = self.spectrum
        point = spectrum.z, spectrum.lam, spectrum.functions.mean_g
        matrix = core.matrix / spectrum.scale.exact
        if core.size > 2:
            return [PencilEigenvalue(k, *point, matrix, core.gram, 0) for k in range(core.size)]
        total, product = self.sum_and_product(core)
        square = (total / 2) ** 2 - product
        # With the intercept the radicand has no factors to find, and is long once multiplied out.
        radius = sympy.sqrt(square) if core.has_intercept else square_root(square, *point[:2])
        return [total / 2 - radius, total / 2 + radius]

    def sum_and_product(self, core: Piece) -> tuple[Expr, Expr]:
        """Those of the two coefficients of a core of two rows."""
        if core not in self._invariants:
            form, precision = self._pencil(core)
            cofactors = precision[1, 1], -precision[1, 0], -precision[0, 1], precision[0, 0]
            trace = sum(a * b for a, b in zip(form, cofactors, strict=True))
            size, variables = algebra.determinant(precision), (self.spectrum.z, self.spectrum.lam)
            # The intercept leaves a determinant that is free of z.
            at_zero = {self.spectrum.z: 0} if core.has_intercept else {}
            product = algebra.determinant(form.xreplace(at_zero)) / size
            self._invariants[core] = tidy(trace / size, *variables), tidy(product, *variables)
        return self._invariants[core]

    def core_polynomial(self, core: Piece, x: Expr) -> Expr:
        """A polynomial in x whose roots are the coefficients of a core."""
        too_large(f"for a limit, {_CORE}", core.size, MOST_CORE_FOR_LIMIT)
        form, precision = self._pencil(core)
        return algebra.determinant(x * precision - form)

    @cached_property
    def breakpoints(self) -> list[Point]:
        """The different points inside the parameter space at which a term turns, ascending."""
        inside = [turn for turn in self._turns if turn not in self.spectrum.ends]
        found: list[Point] = []
        for turn in sorted(inside, key=lambda turn: turn.value):
            if not (found and found[-1].meets(turn.value)):
                found.append(turn)
        return found

    @cached_property
    def _turns(self) -> list[Point]:
        turns = [self.spectrum.turn(eigenvalue) for eigenvalue in self.df]
        return turns + [turn for core in self.cores for turn in self._core_turns(core)]

    @cached_property
    def terms(self) -> list[Term]:
        """The terms in the order in which they turn."""
        terms = [Term(*pair, turn) for pair, turn in zip(self.weights, self._turns, strict=True)]
        return sorted(terms, key=lambda term: term.turn.value)

    def _core_turns(self, core: Piece) -> list[Point]:
        """Where each eigenvalue of B changes sign. It does so at most once, as any score does."""
        spectrum, z = self.spectrum, self.spectrum.z
        if core.has_intercept:
            # The score is a product of two linear forms that are never alike, so it has both signs.
            return list(spectrum.ends)
        is_plain = all(entry.is_Rational for entry in (*core.matrix, *core.gram))
        is_plain &= spectrum.raw_mean_g.free_symbols <= {z}
        most = MOST_PLAIN_CORE_FOR_SUPPORT if is_plain else MOST_CORE_FOR_SUPPORT
        too_large(f"for the support and the breakpoints, {_CORE}", core.size, most)
        form, _ = pencil(core.matrix, core.gram, sympy.eye(core.size), z, 0, spectrum.raw_mean_g)
        determinant = algebra.determinant(form)
        zeros = solve(determinant, z, spectrum.domain, spectrum.raw_ends)
        self._keep_zeros_inside(determinant)
        low, high = spectrum.raw_ends
        probe = between(low.value, (zeros[0] if zeros else high).value)
        numbers = form.applyfunc(lambda entry: spectrum.domain.value(entry, {z: probe}))
        negative = int((np.linalg.eigvalsh(np.array(numbers, dtype=float)) < 0).sum())
        turns = [spectrum.ends[0]] * negative + [zero.times(spectrum.scale) for zero in zeros]
        return turns + [spectrum.ends[1]] * (core.size - len(turns))

    def _keep_zeros_inside(self, function: Expr) -> None:
        """Assume that no zero passes through an infinite end. Near a pole, ḡ fixes every sign."""
        spectrum, z = self.spectrum, self.spectrum.z
        if spectrum.domain.symbols and any(end.value.is_infinite for end in spectrum.ends):
            spectrum.domain.keep_sign(coefficients_of(algebra.numerator(function, z), z)[0])

    def keep_in_order(self, pairs: list[tuple[Term, Term]]) -> None:
        """Assume the order of a core's turns. Lemma A.1 orders those of the spectrum's terms."""
        for first, second in pairs if self.cores else ():
            inside = not {first.turn, second.turn} & set(self.spectrum.ends)
            if inside and not first.turn.meets(second.turn.value):
                self.spectrum.domain.order(first.turn.exact, second.turn.exact)

    @cached_property
    def support(self) -> tuple[Point, Point]:
        """The interval on which the coefficients have both signs."""
        if not self.cores:
            first, *_, last = self.df
            return self.spectrum.turn(first), self.spectrum.turn(last)
        first_term, *middle, last_term = self.terms
        self.keep_in_order([(first_term, term) for term in (*middle, last_term)])
        self.keep_in_order([(term, last_term) for term in middle])
        return first_term.turn, last_term.turn


def linear_form(weights: Sequence[tuple[Expr, Expr]], deltas: Sequence[Expr] = ()) -> Expr:
    terms = zip(weights, deltas or [0] * len(weights), strict=True)
    return sympy.Add(
        *(
            d * (ChiSquare(df, t) if delta == 0 else NoncentralChiSquare(df, delta, t))
            for t, ((d, df), delta) in enumerate(terms, 1)
        )
    )
