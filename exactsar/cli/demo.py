"""`exactsar demo`: real data, a derivation and a table, each beside the call that gives it."""

from __future__ import annotations

import argparse

from exactsar import datasets, families
from exactsar.results.fitters import fit


def configure(parser: argparse.ArgumentParser) -> None:
    """The demo takes no options."""


def run(args: argparse.Namespace) -> None:
    _real_data()
    _derivation()
    _table()
    print("\nNext: exactsar fit --help, for your own data and weights.")


def _real_data() -> None:
    formula = "CRIME ~ INC + HOVAL"
    _heading("1. Crime in 49 neighbourhoods of Columbus, Ohio (Anselin 1988)")
    print(f'>>> es.fit("{formula}", *es.datasets.columbus()).report()\n')
    print(fit(formula, *datasets.columbus()).report(), end="\n\n", flush=True)


def _derivation() -> None:
    # sympy loads only now, so that the first part shows at once.
    import sympy

    from exactsar.symbolic.derivation import derive

    _heading("2. The law of the estimator for r groups of m, derived from the structure")
    print("$ exactsar derive --groups m --counts r\n")
    print(derive(families.groups(*sympy.symbols("m r"))), end="\n\n", flush=True)


def _table() -> None:
    from exactsar.studies.tables import table

    _heading("3. Its distribution for groups of 2, 3 and 4, with every digit right")
    print("$ exactsar table --groups 2,3,4 --lam 0.3 --z -0.5:0.9:0.2 --digits 30\n")
    print(table(families.groups([2, 3, 4]), "0.3", "-0.5:0.9:0.2", digits=30, progress=False))


def _heading(title: str) -> None:
    print(title, "=" * len(title), sep="\n")
