"""What a table will hold, checked before any row is computed."""

from __future__ import annotations

import uuid
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import ExactSarError, InputError, listing
from exactsar.base.parallel import ordered_map
from exactsar.laws.factory import mle_distribution
from exactsar.quadform.precise.balls import check_digits
from exactsar.studies.tables import confidence, row_values
from exactsar.studies.tables.layout import Layout
from exactsar.studies.tables.points import Grid, grid, require_few, written
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.links import Links
from exactsar.weights.value import Weights

Families: TypeAlias = WeightsLike | Sequence[WeightsLike] | dict[str, WeightsLike]
MOST_CHARACTERS = 500_000_000
# The columns that each kind of grid can have. None is a table over λ alone.
COLUMNS: dict[str | None, tuple[str, ...]] = {
    "z": ("cdf", "sf", "logcdf", "logsf", "pdf", "logpdf"),
    "q": ("ppf", "isf"),
    "alpha": ("lower", "upper", "umpi_lower", "umpi_upper", *confidence.COLUMNS, "power"),
    None: ("median", "mean", "var", "std", "bias", "rmse", "power"),
}
_GRID_NAMES = {"z": "z", "q": "quantiles", "alpha": "critical"}


class TablePlan:
    """The rows to compute and their layout. Of the `grids` z, q and alpha, at most one is given."""

    def __init__(
        self,
        weights: Families,
        lam: Grid,
        grids: Mapping[str, Grid | None],
        columns: str | Sequence[str] | None,
        model: row_values.LawOptions,
    ) -> None:
        self._model = model._replace(digits=check_digits(model.digits))
        self._families, self._lams = _named(weights), grid("lam", lam)
        argument, self._points = _points(grids)
        require_few(len(self), "This table")
        balanced = [self._check(name, family) for name, family in self._families.items()]
        self._columns = _columns(argument, columns, all(balanced))
        checks.choice("alternative", model.alternative, checks.ALTERNATIVES)
        if "power" in self._columns:
            for family in self._families.values():
                row_values.power_in(family, self._model, self._points[0])
        if len(self) * len(self._columns) * self._model.digits > MOST_CHARACTERS:
            raise InputError(
                f"This table would hold more than {MOST_CHARACTERS:,} digits, which is the limit. "
                "Use a coarser grid or fewer digits."
            )
        keys: dict[str, Iterable[str]] = {}
        if None not in self._families:
            keys["weights"] = map(str, self._families)
        keys["lam"] = map(written, self._lams)
        if argument:
            keys[argument] = (written(point) for point in self._points if point is not None)
        self.layout = Layout(keys, self._columns, self._model.digits)

    def __len__(self) -> int:
        return len(self._families) * len(self._lams) * len(self._points)

    def __iter__(self) -> Iterator[row_values.Task]:
        run = uuid.uuid4().hex
        for name, weights in self._families.items():
            for lam in self._lams:
                case = row_values.Case(run, name, lam, weights, self._model)
                yield from (row_values.Task(case, point, self._columns) for point in self._points)

    def rows(
        self, executor: Executor | None, progress: bool | None
    ) -> Generator[tuple[str, ...], None, None]:
        return ordered_map(
            row_values.row, self, executor=executor, progress=progress, label="Table"
        )

    def _check(self, name: str | None, weights: Links) -> bool:
        """Try the extreme values of λ, and say whether these are balanced groups."""
        try:
            for lam in {min(self._lams), max(self._lams)}:
                law = mle_distribution(weights, lam, **row_values.arguments(weights, self._model))
        except ExactSarError as error:
            if name is None:
                raise
            raise error.amended(before=f"For the weights {name!r}:") from None
        return self._model.X is None and row_values.is_balanced(law)


def _named(weights: Families) -> dict[str | None, Links]:
    """The weights by name. A single one has the name None."""
    if isinstance(weights, list | tuple) and any(isinstance(w, Weights) for w in weights):
        sets = [as_links(w) for w in weights]
        names = [w.name if isinstance(w, BlockLinks) else f"W{i}" for i, w in enumerate(sets, 1)]
        if len(set(names)) < len(names):
            names = [f"W{i}" for i in range(1, len(names) + 1)]
        return dict(zip(names, sets, strict=True))
    if not isinstance(weights, dict):
        return {None: as_links(weights)}
    named: dict[str | None, Links] = {
        str(name): as_links(family) for name, family in weights.items()
    }
    if not named or len(named) < len(weights):
        raise InputError("Give at least one set of weights, each under a name of its own.")
    return named


def _points(grids: Mapping[str, Grid | None]) -> tuple[str | None, Sequence[Fraction | None]]:
    given = {key: values for key, values in grids.items() if values is not None}
    if len(given) > 1:
        raise InputError(
            f"A table has one grid, but {listing(_GRID_NAMES[key] for key in given)} were all "
            "given. Make a table for each."
        )
    if not given:
        return None, [None]
    ((key, values),) = given.items()
    name = _GRID_NAMES[key]
    points = grid(name, values)
    if key != "z":
        is_closed = key == "q"
        outside = [written(p) for p in points if not (0 < p < 1 or (is_closed and p in (0, 1)))]
        if outside:
            raise InputError(f"{name} takes probabilities such as 0.05, not {listing(outside)}.")
    return key, points


def _columns(
    argument: str | None, asked: str | Sequence[str] | None, is_balanced: bool
) -> tuple[str, ...]:
    allowed = COLUMNS[argument]
    if asked is None:
        if argument is None:
            raise InputError(
                "Say what to tabulate: give z, quantiles or critical, or columns from "
                f"{listing(allowed, 8)}."
            )
        return allowed[: 4 if is_balanced else 2] if argument == "alpha" else allowed[:1]
    names = asked.split(",") if isinstance(asked, str) else np.ravel(asked).tolist()
    columns = tuple(dict.fromkeys(str(name).strip() for name in names))
    unknown = [name for name in columns if name not in allowed]
    if unknown or not columns:
        kind = f"over {_GRID_NAMES[argument]}" if argument else "without a grid"
        raise InputError(
            f"A table {kind} has no column {listing(unknown or [''])}. "
            f"Choose from {listing(allowed, 8)}."
        )
    if not is_balanced and any(name.startswith("umpi") for name in columns):
        raise InputError(
            "The UMPI test exists for groups of one size with no regressors. For other models use "
            "the columns 'lower' and 'upper', which are the critical values of the estimator."
        )
    return columns
