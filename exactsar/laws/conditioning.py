"""How much of a result is rounding, where W is far from a normal matrix.

Along a directed chain, S_λ⁻¹ grows like λ to the power of its length, and no eigenvalue shows it.
The form then loses digits before any integral is taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from exactsar.base.errors import PrecisionError
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array
from exactsar.laws.score_form import ScoreForm

# The relative error allowed in a tail or a density.
ACCURACY = 1e-10
# Up to this many times the size that its eigenvalues explain, S_λ⁻¹ costs under two more digits.
_HARMLESS_GROWTH = 30.0
# A few roundings, so that the trials overstate what a single one does.
_JITTER = 4 * np.finfo(float).eps
# One trial alone could agree by chance.
_TRIALS = 3


def is_fragile(form: ScoreForm, lam: float, solved: Array) -> bool:
    """Whether `solved`, which is S_λ⁻¹ on orthonormal vectors, is far larger than if W were normal.

    A normal matrix has the Frobenius norm of its eigenvalues (Henrici's departure from normality).
    """
    spectrum = form.spectrum
    # A centred spectrum may count an eigenvalue less than once, though W still has it.
    explained = math.sqrt(np.abs(spectrum.factors(lam)) ** -2 @ np.maximum(spectrum.counts, 1))
    return bool(np.linalg.norm(solved) > _HARMLESS_GROWTH * explained)


def _jittered(form: ScoreForm) -> Iterator[ScoreForm]:
    """Copies of the form that differ from it in the last bits of W's entries."""
    rng = own_stream(0)
    for _ in range(_TRIALS):
        yield replace(form, core=form.core * (1 + rng.uniform(-_JITTER, _JITTER, form.core.shape)))


def excess_error(
    form: ScoreForm, points: tuple[float, ...], logs: Array, trial: Callable[[ScoreForm], Array]
) -> float:
    """The relative error of exp(`logs`), or zero if that is within the stated accuracy.

    `trial` computes `logs` again from a jittered form. `points` are the values of λ and z: within
    δ of an end of the space, any W is allowed n·1e-16/δ for the rounding of its entries.
    """
    try:
        with np.errstate(invalid="ignore"):
            moves = np.abs([trial(copy) - logs for copy in _jittered(form)])
    except PrecisionError:
        return math.inf
    nearest = np.abs(form.spectrum.factors(np.array(points))).min()
    # Past underflow, it is the logarithm that keeps its digits.
    allowed = ACCURACY * np.maximum(1, np.abs(logs) / 700) + form.spectrum.n * 1e-16 / nearest
    return 0.0 if np.all(moves < allowed) else float(np.nan_to_num(moves, nan=np.inf).max())


def lost_digits(lam: float, way_out: str) -> PrecisionError:
    return PrecisionError(
        f"At λ = {lam:.6g}, I − λW is too near singular for ten digits in double precision, as "
        f"happens along long chains of one-way links.",
        advice=f"{way_out}",
    )
