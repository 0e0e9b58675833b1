"""`table` and the `Table` that it returns."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import TYPE_CHECKING

from exactsar.base.checks import Alternative
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError
from exactsar.base.stored import Stored
from exactsar.base.types import ArrayLike, Real
from exactsar.io.atomic import FilePath
from exactsar.laws.process import LawEstimator, LawModel
from exactsar.studies.tables.files import format_for, write_file
from exactsar.studies.tables.layout import KEYS, FormatName, Layout
from exactsar.studies.tables.plan import Families, TablePlan
from exactsar.studies.tables.points import Grid
from exactsar.studies.tables.row_values import LawOptions, Method
from exactsar.weights.value import Weights

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_DIGITS = 10


@dataclass(frozen=True, repr=False)
class Table(Stored, kind="table"):
    """A table of the law, from `table`. It prints as text.

    Attributes
    ----------
    columns : tuple of str
        The headings.
    rows : tuple of tuple of str
        The cells, as they are printed.
    digits : int
        The number of significant digits.

    Examples
    --------
    >>> import exactsar as es
    >>> es.table(es.families.groups([6], 5), 0.3, 0.1).rows
    (('0.3', '0.1', '0.2705985325'),)
    """

    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    digits: int

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_markdown_(self) -> str:
        return self.render("markdown")

    def render(self, format: FormatName = "text") -> str:
        """The table as a string.

        Parameters
        ----------
        format : {"text", "csv", "markdown", "latex", "json"}
            How it is written.

        Returns
        -------
        str
            What `save` would write.

        Examples
        --------
        >>> import exactsar as es
        >>> es.table(es.families.groups([6], 5), 0.3, 0.1).render("csv").splitlines()
        ['lam,z,cdf', '0.3,0.1,0.2705985325']
        """
        stream = io.StringIO()
        self._layout().writer(format_for(None, format)).write(self.rows, stream)
        return stream.getvalue()

    def save(self, path: FilePath, format: FormatName | None = None) -> None:
        """Write the table to a file.

        Parameters
        ----------
        path : str or Path
            A file that is already there is replaced.
        format : {"text", "csv", "markdown", "latex", "json"}, optional
            By default that of the suffix: .csv, .md, .tex or .json, and otherwise text.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import exactsar as es
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "cdf.csv")
        ...     es.table(es.families.groups([6], 5), 0.3, 0.1).save(path)
        ...     path.read_text().splitlines()
        ['lam,z,cdf', '0.3,0.1,0.2705985325']
        """
        write_file(path, format, self._layout(), self.rows)

    def to_frame(self) -> pd.DataFrame:
        """The table as a pandas frame.

        Returns
        -------
        DataFrame
            Of Decimals, which keep every digit. A number like 1/3 is a Fraction.

        Examples
        --------
        >>> import exactsar as es
        >>> es.table(es.families.groups([6], 5), 0.3, 0.1).to_frame().loc[0, "cdf"]
        Decimal('0.2705985325')
        """
        import pandas as pd

        named = (zip(self.columns, row, strict=True) for row in self.rows)
        records = [[c if key == "weights" else _number(c) for key, c in row] for row in named]
        return pd.DataFrame(records, columns=list(self.columns))

    def _layout(self) -> Layout:
        cells = zip(self.columns, *self.rows, strict=True)
        keys = {column: texts for column, *texts in cells if column in KEYS}
        return Layout(keys, self.columns[len(keys) :], self.digits)


@documented
def table(
    weights: Families,
    lam: Grid,
    z: Grid | None = None,
    *,
    quantiles: Grid | None = None,
    critical: Grid | None = None,
    columns: str | Sequence[str] | None = None,
    digits: int = DEFAULT_DIGITS,
    method: Method = "auto",
    X: ArrayLike | Callable[[Weights], ArrayLike] | None = None,
    beta: ArrayLike | None = None,
    sigma: Real | ArrayLike = 1,
    model: LawModel = "lag",
    estimator: LawEstimator = "ml",
    alternative: Alternative = "greater",
    output: FilePath | None = None,
    format: FormatName | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Table:
    """The exact law of λ̂ over a grid, with a row for each set of weights, `lam` and point.

    A grid is a number, a list, or text such as "-0.5:0.9:0.1". Give at most one of `z`,
    `quantiles` and `critical`.

    Parameters
    ----------
    weights : Weights or dict
        One set, or several by name.
    lam : grid
        The true values of λ.
    z : grid, optional
        Points, for the columns "cdf", "sf", "logcdf", "logsf", "pdf" and "logpdf".
    quantiles : grid, optional
        Probabilities, for the columns "ppf" and "isf".
    critical : grid, optional
        The sizes of one-sided tests of `lam`, for "lower" and "upper", and for groups of one size
        "umpi_lower" and "umpi_upper". All of them are the default. "limit_lower" and "limit_upper"
        take `lam` as the estimate, and give one-sided confidence limits for λ.
    columns : str or list of str, optional
        By default "cdf" for `z` and "ppf" for `quantiles`. With none of the three grids they are
        "median", "mean", "var", "std", "bias", "rmse" or "power". The last is that of the exact
        test of λ = 0, at size 0.05 or at those of `critical`.
    digits : int
        The number of significant digits.
    method : {"auto", "contour", "zonal", "closed-form"}
        As in `mle_distribution`.
    X : array_like or callable, optional
        The regressors, or a function that makes them from the weights.
    beta
    sigma : float or array_like
        As in `mle_distribution`.
    model : {"lag", "error"}
        As in `mle_distribution`.
    estimator : {"ml", "adjusted"}
        As in `mle_distribution`.
    alternative : {"greater", "less", "two-sided"}
        That of the test behind "power".
    output : str or Path, optional
        A file, to which rows go as they finish.
    format : {"text", "csv", "markdown", "latex", "json"}, optional
        That of `output`, by default from its suffix.
    executor
    progress

    Returns
    -------
    Table
        It prints as text, and has `render()`, `save()` and `to_frame()`.

    Examples
    --------
    >>> import exactsar as es
    >>> table(es.families.groups([2, 3, 4]), 0.3, [0, 0.5], columns="cdf,pdf", digits=20)
    lam  z    cdf                          pdf
    0.3  0    ...
    """
    if output is None and format is not None:
        raise InputError("format= goes with output=. For a string, use table(...).render(format).")
    grids = {"z": z, "q": quantiles, "alpha": critical}
    options = LawOptions(digits, method, X, beta, sigma, model, estimator, alternative)
    plan = TablePlan(weights, lam, grids, columns, options)
    finished: list[tuple[str, ...]] = []

    def kept(rows: Iterator[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
        for row in rows:
            finished.append(row)
            yield row

    with closing(plan.rows(executor, progress)) as rows:
        if output is None:
            finished += rows
        else:
            write_file(output, format, plan.layout, kept(rows))
    return Table(plan.layout.columns, tuple(finished), plan.layout.digits)


def _number(text: str) -> Fraction | Decimal | str:
    try:
        return Fraction(text) if "/" in text else Decimal(text)
    except InvalidOperation:
        # The exponent of a far tail can be too long even for a Decimal.
        return text
