"""What all pictures share: matplotlib on demand, one look, and files."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar

import numpy as np

from exactsar.base.checks import finite
from exactsar.base.errors import InputError, import_extra
from exactsar.base.types import Array, ArrayLike, Range
from exactsar.io.atomic import replacing
from exactsar.results.result import FitResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = TypeVar("Point")
# Keyword arguments of an artist, which matplotlib leaves untyped.
Style: TypeAlias = dict[str, Any]

# Exact results are solid and blue, and approximations dashed and orange, so grey print works too.
BLUE, ORANGE, GREEN, GREY = "#0b5fa5", "#d9620f", "#12876f", "#777777"
EXACT: Style = {"color": BLUE, "linewidth": 2}
SECOND: Style = {"color": GREEN, "linewidth": 1.6, "linestyle": "-."}
APPROXIMATE: Style = {"color": ORANGE, "linewidth": 1.5, "linestyle": "--"}
GUIDE: Style = {"color": GREY, "linewidth": 0.8, "linestyle": ":", "zorder": 1}
ESTIMATE = r"Estimate $\hat\lambda$"
PANEL = (5.2, 3.7)
# A smooth curve that costs nothing is drawn through this many points.
FINE_POINTS = 400
# The share of a range that is left out at an open end.
_GAP = 1e-3
_BESIDE: Style = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
_SUFFIXES = (".png", ".pdf", ".svg")


def matplotlib(part: str) -> ModuleType:
    return import_extra(
        f"matplotlib.{part}",
        "Pictures need matplotlib. Install it with `pip install matplotlib`, or install "
        "exactsar with its `plot` extra.",
    )


def check_axes(ax: object) -> None:
    """Refuse before the work starts what could not be drawn on."""
    if not isinstance(ax, matplotlib("axes").Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")


def check_result(result: object, ax: object) -> FitResult:
    if not isinstance(result, FitResult):
        raise InputError(f"This draws a result of fit(), not {type(result).__name__}.")
    check_axes(ax)
    return result


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        return matplotlib("pyplot").subplots(figsize=PANEL, layout="constrained")[1]
    return ax


def finish(
    ax: Axes,
    x: str,
    y: str,
    title: str,
    *,
    legend: Literal["best", "upper left", "beside"] = "best",
) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    # A title can hold a user's name, in which $ and \ are just characters.
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        place = _BESIDE if legend == "beside" else {"loc": legend}
        ax.legend(entries.values(), entries, frameon=False, fontsize="small", **place)
    return ax


def read_points(name: str, values: ArrayLike) -> Array:
    points = np.unique(finite(name, values))
    if len(points) < 2:
        raise InputError(f"{name} must hold at least two different values to draw a curve.")
    return points


def within(low: float, high: float, space: Range, count: int) -> Array:
    """Even points from low to high, cut to just inside the open parameter space."""
    low, high = max(low, space[0]), min(high, space[1])
    gap = _GAP * (high - low)
    return np.linspace(low + gap * (low == space[0]), high - gap * (high == space[1]), count)


def where_known(
    function: Callable[[Point], float], points: Collection[Point], *errors: type[Exception]
) -> Array:
    """The function at each point, with a gap where it raises one of these errors."""
    values = np.full(len(points), np.nan)
    for place, point in enumerate(points):
        try:
            values[place] = function(point)
        except errors:
            continue
    return values


def check_target(path: str) -> None:
    """Refuse a picture file that could not be written, before the work starts."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot draw to {path}. End the name in {', '.join(_SUFFIXES)}.")
    folder = Path(os.path.realpath(target)).parent
    if os.path.isdir(target) or not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(
            f"Cannot write {path}. Give a file name in a folder that you can write to."
        )
    matplotlib("figure")


def save(path: str, panels: list[Callable[..., object]]) -> None:
    """Draw each panel, a function of `ax`, side by side. No window or backend is involved."""
    size = PANEL[0] * len(panels), PANEL[1]
    figure = matplotlib("figure").Figure(figsize=size, layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax=ax)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)
