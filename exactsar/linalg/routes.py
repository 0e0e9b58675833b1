"""The choice among the routes, with every threshold and its reason.

The structured route works on a family's patterns, the dense one on eigenvalues, and the sparse one
on factorisations. They give the same numbers to their stated accuracies, so a threshold only moves
time and memory. The matrix-free route works on products with W alone. It has a numerical error, so
it is taken only where the others would need minutes, or too much memory.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable
from enum import Enum, auto
from typing import Literal, TypeAlias

# Up to this many units, or from this share of all possible links, dense algebra is faster.
DENSE_UNITS, _DENSE_SHARE = 400, 0.04
# Effects and panels make sparse factorisations dearer, so they stay dense up to this many rows.
_DENSE_ROWS = 600
# Up to this many effects are held as dense columns, at one solve each for every factorisation.
DENSE_EFFECTS = 48
# In a panel, up to this many unobserved cells are worked on through one period's factorisation.
_PANEL_GAPS = 500
# The fewest factorisations serve every λ₀ by solving for the regressors and effects: up to this
# many, with up to this many entries. About ten times as many solutions are kept, in 1 GB.
_SHARED_COLUMNS, _SHARED_ENTRIES = 48, 1.2e7
# That takes each period's effect as a column. Past this many, it is faster to solve for one period.
_SHARED_REPEATS = 14
# A law is asked for at many points, and a dense one is the more accurate. Each point costs it an
# eigendecomposition, unless the spectrum alone gives the law.
_DENSE_LAW_UNITS, _SPECTRAL_LAW_UNITS = 1000, 4000
# The dense route steps in up to this size where the sparse one cannot reach its accuracy.
DENSE_FALLBACK_UNITS = 4000
# From this size, a Cholesky factor gives the dense route's test faster than an inverse does.
WHITENED_ROWS = 250
# The robust score holds up to six dense matrices, which at this many rows take 1.2 GB.
ROBUST_ROWS = 5000
# Up to this many units, a dense factorisation for each confidence draw beats sweeps from a few.
FACTORISED_PER_DRAW = 80
# From this size, one random vector shows where the likelihood peaks as well as six factorisations.
LANCZOS_UNITS = 100_000
# Strongly connected parts up to this size are left to the dense eigensolver, which never fails.
DENSE_PART = 700
# Up to this size, the search for further pieces of an interval costs little beside the interval.
SCANNED_UNITS = 500
# The multiplications for each unit from which a solver that works in blocks is ahead of qdldl.
_CHOLMOD_WORK, _FERAL_WORK = 1000, 4000
# qdldl counts the work by doing it. It is asked first if the work cannot pass a fifth of a second.
_TRIAL_WORK = 3e8
# The shares of a full factor's work from which LAPACK is ahead of CHOLMOD, and of the others.
_FULL_BESIDE_CHOLMOD, _FULL = 0.6, 0.12
# At this size LAPACK's matrix takes 0.5 GB.
_FULL_UNITS = 8000
# A far tail on the sparse route takes about this many complex factorisations.
_PATH_FACTORISATIONS = 100
# Up to this many units even a full factor serves. Past it, a dense W's eigenvalues take minutes.
_ALWAYS_FACTORISED = 6000
# Past this many, they do not fit in the memory that one step may take.
_HOPELESS_DENSE = 7300
# A network whose halving cuts this many links has a dense block of thousands in each factor, which
# takes minutes in all. From the second number that block cannot be held.
_TANGLED_LINKS, _HOPELESS_LINKS = 8000, 100_000
# A map takes minutes from this many units, if its factor has this many entries for each.
_HUGE_MAP, _MAP_FILL = 750_000, 40
# So does an unbalanced panel from this cube of its separators: 3,000 units over nine periods.
_SLOW_PANEL = 1.2e8
# The matrix-free route starts with so many probes for a trace that must be accurate.
FIRST_PROBES = 16
# From this many units, one eigenvalue moves the score by a small share of a standard error.
_HUGE_NETWORK = 50_000
# Up to this many units it takes them all, and the test's whole matrix.
FEW_UNITS = 250
# A product with one probe costs about this many links for each unit, beside the links themselves.
_UNIT_COST = 10
# All the probes of one trace may cost this many links for each product, which is some seconds.
_MOST_PROBE_COST = 2e9
# An entry in a sparse power of W costs as much as this many links in a product with a probe.
_POWER_COST = 25


RouteName: TypeAlias = Literal["auto", "matrix-free", "factorised"]


class Route(Enum):
    STRUCTURED = auto()
    DENSE = auto()
    SPARSE = auto()
    MATRIX_FREE = auto()


class Solver(Enum):
    """What factorises a real symmetric matrix on the sparse route."""

    QDLDL = auto()
    FERAL = auto()
    CHOLMOD = auto()
    LAPACK = auto()


def for_matrix(n: int, links: int) -> Route:
    """The route of a fit, for a matrix with no known structure."""
    return Route.SPARSE if n > DENSE_UNITS and links < _DENSE_SHARE * n**2 else Route.DENSE


def for_copies(of_one: Route, rows: int) -> Route:
    """The route of a balanced panel. The sparse one factorises one period, however dense."""
    if of_one is Route.MATRIX_FREE:
        return of_one
    return Route.SPARSE if of_one is Route.SPARSE or rows > _DENSE_ROWS else Route.DENSE


def for_effects(of_matrix: Route, rows: int) -> Route:
    """The route of a fit that keeps absorbed effects among its columns."""
    return Route.DENSE if of_matrix is Route.SPARSE and rows <= _DENSE_ROWS else of_matrix


def keeps_gaps_sparse(count: int, rows: int, copies: int) -> bool:
    """Whether so many unobserved rows cost less as sparse columns than W's structure saves."""
    return rows > _DENSE_ROWS and count > (_PANEL_GAPS if copies > 1 else DENSE_EFFECTS)


def for_law(of_matrix: Route, n: int, *, is_spectral: bool) -> Route:
    """The route of the estimator's law. It is spectral for symmetric W with no regressors."""
    is_small = n <= (_SPECTRAL_LAW_UNITS if is_spectral else _DENSE_LAW_UNITS)
    return Route.DENSE if of_matrix is Route.SPARSE and is_small else of_matrix


def projects_regressors(n: int, columns: int, repeated: int) -> bool:
    """Of the columns, `repeated` are copies of one period's."""
    is_small = columns <= _SHARED_COLUMNS and n * columns <= _SHARED_ENTRIES
    return is_small and repeated <= _SHARED_REPEATS


def has_dense_fallback(n: int) -> bool:
    return n <= DENSE_FALLBACK_UNITS


def solver_for(n: int, work: float, installed: Container[Solver]) -> Solver:
    """The fastest solver for a definite matrix, whose factor takes `work` multiplications."""
    share = _FULL_BESIDE_CHOLMOD if Solver.CHOLMOD in installed else _FULL
    is_full = n <= _FULL_UNITS and work > share * n**3 / 3
    return Solver.LAPACK if is_full else _sparse_solver(n, work, installed)


def first_solver(n: int, entries: int, most_work: float, installed: Container[Solver]) -> Solver:
    """The same before the work is counted, from a bound on it and the entries in one triangle."""
    # The work is least if the factor has no fill, and its columns are equally long.
    if solver_for(n, entries**2 / n, installed) is Solver.LAPACK:
        return Solver.LAPACK
    return Solver.QDLDL if most_work < _TRIAL_WORK else _sparse_solver(n, most_work, installed)


def _sparse_solver(n: int, work: float, installed: Container[Solver]) -> Solver:
    for solver, least in ((Solver.CHOLMOD, _CHOLMOD_WORK), (Solver.FERAL, _FERAL_WORK)):
        if solver in installed and work > least * n:
            return solver
    return Solver.QDLDL


def dense_beats_the_path(n: int, work: float) -> bool:
    """Whether an eigendecomposition costs less than a far tail by complex factorisations.

    It does for a few hundred units, and for more where hubs make W'W nearly dense. `work` is the
    multiplications in one factorisation, and the costs are in seconds on one core.
    """
    eigendecomposition = 7e-10 * n**3
    factorisation = 4e-9 * work + 2e-6 * n + 2e-3
    return eigendecomposition < _PATH_FACTORISATIONS * factorisation


# The matrix-free route.


def is_dense(n: int, links: int) -> bool:
    return n > DENSE_UNITS and for_matrix(n, links) is Route.DENSE


def may_be_slow(n: int) -> bool:
    return n > _ALWAYS_FACTORISED


def fills(n: int, links: int, across: Callable[[], float], *, hopelessly: bool = False) -> bool:
    """Whether W's factors are large and nearly full. `across` counts the links of a halving."""
    if is_dense(n, links):
        return not hopelessly or n > _HOPELESS_DENSE
    least = _HOPELESS_LINKS if hopelessly else _TANGLED_LINKS
    return links > least and across() > least


def is_slow_map(n: int, factor_entries: Callable[[], float]) -> bool:
    return n >= _HUGE_MAP and factor_entries() > _MAP_FILL * n


def is_slow_panel(parts: Iterable[int], periods: float) -> bool:
    """For an unbalanced panel with unit effects, on a map whose connected parts have these sizes.

    A separator of √size units cuts every period, and a factorisation costs its cube.
    """
    return periods**3 * math.fsum(size**1.5 for size in parts) > _SLOW_PANEL


def first_rough_probes(n: int) -> int:
    """For the traces that need only two digits. One probe's relative error falls as 1/√n."""
    return 16 if n < 10_000 else 8 if n < _HUGE_NETWORK else 4


def is_huge(n: int, links: int) -> bool:
    """Whether no one direction of a sparse W matters, so that probes need not keep clear of any."""
    return n >= _HUGE_NETWORK and not is_dense(n, links)


def takes_every_unit(n: int, probes: int) -> bool:
    """Whether the units' own vectors, which leave no error, cost about as little as the probes."""
    return n <= max(1.5 * probes, FEW_UNITS)


def _probe_cost(n: int, links: int) -> float:
    """A dense product takes many probes in one pass."""
    return links / (10 if is_dense(n, links) else 1) + _UNIT_COST * n


def most_probes(n: int, links: int) -> int:
    return max(4 * FIRST_PROBES, int(_MOST_PROBE_COST / _probe_cost(n, links)))


def probes_at_once(n: int, links: int) -> int:
    """A dense product wants many. A sparse one wants them in the cache, or in little memory."""
    return 128 if is_dense(n, links) else max(8 if n < 400_000 else 4, 32_768 // n)


def dominant_directions(n: int, links: int, probes: int) -> int:
    """How many to take exactly. A dense W has many, and in a huge network none dominates."""
    return min(32 + probes // 2, n // 4) if is_dense(n, links) else int(n < _HUGE_NETWORK)


def takes_more_powers(n: int, links: int, products: int, entries: Callable[[], float]) -> bool:
    """Whether two more exact traces, which pass over so many `entries`, beat so many products."""
    return _POWER_COST * entries() < products * _probe_cost(n, links)


def abridges(n: int, links: int, columns: int) -> bool:
    """Whether a product of rank six times these columns costs far less than one with W."""
    return is_dense(n, links) and 24 * columns * n < links


def densifies_rows(n: int, links: int, columns: int) -> bool:
    """Whether a product with so many columns repays making each run of rows dense."""
    return n > DENSE_UNITS and links * columns > 4 * n**2 and links > 0.15 * n**2
