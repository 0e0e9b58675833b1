"""The choice among the structured, dense and sparse routes, with every threshold and its reason.

The structured route works on a family's patterns, the dense one on eigenvalues, and the sparse one
on factorisations. They give the same numbers to their stated accuracies, so a threshold only moves
time and memory.
"""

from __future__ import annotations

from enum import Enum, auto

# Up to this many units, or from this share of all possible links, dense algebra is faster.
DENSE_UNITS, _DENSE_SHARE = 400, 0.04
# A law is asked for at many points, and a dense one is the more accurate. Each point costs it an
# eigendecomposition, unless the spectrum alone gives the law.
_DENSE_LAW_UNITS, _SPECTRAL_LAW_UNITS = 1000, 4000
# The dense route steps in up to this size where the sparse one cannot reach its accuracy.
DENSE_FALLBACK_UNITS = 4000
# Strongly connected parts up to this size are left to the dense eigensolver, which never fails.
DENSE_PART = 700
# Up to this size, the search for further pieces of an interval costs little beside the interval.
SCANNED_UNITS = 500
# The multiplications from which CHOLMOD, or failing that SuperLU, is well ahead of qdldl.
CHOLMOD_WORK, SUPERLU_WORK = 2e7, 2e9
# qdldl counts that work by doing it. From this size CHOLMOD is taken without asking.
CHOLMOD_UNITS = 40_000
# A far tail on the sparse route takes about this many complex factorisations.
_PATH_FACTORISATIONS = 100


class Route(Enum):
    STRUCTURED = auto()
    DENSE = auto()
    SPARSE = auto()


def for_matrix(n: int, links: int) -> Route:
    """The route of a fit, for a matrix with no known structure."""
    return Route.SPARSE if n > DENSE_UNITS and links < _DENSE_SHARE * n**2 else Route.DENSE


def for_law(of_matrix: Route, n: int, *, is_spectral: bool) -> Route:
    """The route of the estimator's law. It is spectral for symmetric W with no regressors."""
    is_small = n <= (_SPECTRAL_LAW_UNITS if is_spectral else _DENSE_LAW_UNITS)
    return Route.DENSE if of_matrix is Route.SPARSE and is_small else of_matrix


def has_dense_fallback(n: int) -> bool:
    return n <= DENSE_FALLBACK_UNITS


def dense_beats_the_path(n: int, work: float) -> bool:
    """Whether an eigendecomposition costs less than a far tail by complex factorisations.

    It does for a few hundred units, and for more where hubs make W'W nearly dense. `work` is the
    multiplications in one factorisation, and the costs are in seconds on one core.
    """
    eigendecomposition = 7e-10 * n**3
    factorisation = 4e-9 * work + 2e-6 * n + 2e-3
    return eigendecomposition < _PATH_FACTORISATIONS * factorisation
