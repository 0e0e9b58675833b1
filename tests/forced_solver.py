"""Making pencils use one solver, whatever their size."""

import pytest

from exactsar.linalg import routes
from exactsar.linalg.sparse.factor import installed


def force_solver(solver, monkeypatch):
    if solver not in installed():
        pytest.skip(f"{solver.name} is not installed")
    for choice in ("first_solver", "solver_for"):
        monkeypatch.setattr(routes, choice, lambda *_: solver)
