"""What the scripts in this folder share. It is not an example itself."""

import argparse
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import exactsar as es


def arguments(purpose: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("--quick", action="store_true", help="a few draws, to see that it runs")
    parser.add_argument("--jobs", type=int, default=1, help="processes; 0 is one per core")
    args = parser.parse_args()
    if args.jobs < 0:
        parser.error("--jobs must not be negative")
    return args


@contextmanager
def pool(jobs: int) -> Iterator[Executor | None]:
    if jobs == 1:
        yield None
        return
    # Each process would otherwise start a BLAS thread for every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(jobs or None, multiprocessing.get_context("spawn")) as executor:
        yield executor


def design_of(name: str, outcome: str, *slopes: str, model: str = "lag") -> dict[str, Any]:
    """A data set's weights and regressors, with β and σ at their estimates."""
    data, W = getattr(es.datasets, name)()
    X = data[list(slopes)].assign(Intercept=1.0).to_numpy()
    fit = es.fit_arrays(data[outcome].to_numpy(), X, W, model=model)
    beta, sigma = fit.params.to_numpy(), fit.sigma2**0.5
    return {"weights": W, "X": X, "beta": beta, "sigma": sigma, "model": model}


def columbus(model: str = "lag") -> dict[str, Any]:
    return design_of("columbus", "CRIME", "INC", "HOVAL", model=model)


def draw_figures(purpose: str | None, figures: dict[str, Callable[[int], Any]]) -> None:
    """Save each figure, which is a function of the number of points on a curve."""
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("--quick", action="store_true", help="a few points, to see that it runs")
    parser.add_argument("--output", metavar="DIR", type=Path, default=Path("figures"))
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    for name, draw in figures.items():
        path = args.output / f"{name}.png"
        figure = draw(4 if args.quick else 400)
        if args.quick:
            figure.set_layout_engine(None)
        figure.savefig(path, dpi=30 if args.quick else 110)
        print(f"Wrote {path}")


def panels(titles: list[str], x: str, y: str, columns: int = 3) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(4 * columns, 3 * rows + 0.3), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i, title=t) for i, t in enumerate(titles, 1)]
    figure.supxlabel(x)
    figure.supylabel(y)
    return figure, axes


def inside(low: float, high: float, count: int) -> np.ndarray:
    """Evenly spaced points that reach neither end."""
    return low + (high - low) * (np.arange(count) + 0.5) / count
