"""Run the benchmarks named on the command line, or all of them, and print one Markdown table.

A benchmark that has a table of `ROWS` also runs single ones, as in large:elect80,house.
"""

import importlib
import os
import platform
import sys

from benchmarks import as_on_a_plain_install

NAMES = [
    "cdf",
    "grid",
    "columbus",
    "large",
    "intervals",
    "imports",
    "million",
    "networks",
    "digits",
    "derive",
    "growth",
    "panels",
    "dynamic_panels",
    "robust",
    "draws",
    "further_models",
    "moments",
    "triangular",
    "cholesky",
    "power",
]


def duration(seconds):
    if seconds is None:
        return ""
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def rows_of(request):
    name, _, chosen = request.partition(":")
    module = importlib.import_module(f"benchmarks.{name}")
    rows = getattr(module, "ROWS", {})
    if not chosen:
        return module.run()
    if unknown := set(chosen.split(",")) - set(rows):
        raise SystemExit(f"{name} has no row {', '.join(unknown)}. Its single rows: {list(rows)}.")
    return (row for key in chosen.split(",") for row in rows[key]())


def main(names):
    if unknown := {name.partition(":")[0] for name in names} - set(NAMES):
        raise SystemExit(f"No benchmark is called {', '.join(unknown)}. Choose among {NAMES}.")
    # Set before numpy loads, and inherited by R, so that every side has one thread.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print(f"Python {platform.python_version()} on {platform.machine()}, one thread\n")
    print("| Work | Ours | Peer | Theirs | Ours ÷ theirs | Target | Checked |")
    print("|---|---|---|---|---|---|---|")
    for name in sorted(names, key=lambda name: NAMES.index(name.partition(":")[0])) or NAMES:
        for row in rows_of(name):
            ratio = f"{row.ours / row.theirs:.3g}" if row.theirs else ""
            verdict = {True: ": met", False: ": **missed**", None: ""}[row.met]
            cells = [row.work, duration(row.ours), row.peer, duration(row.theirs), ratio]
            print("|", " | ".join([*cells, row.target + verdict, row.check]), "|", flush=True)


if __name__ == "__main__":
    as_on_a_plain_install()
    main(sys.argv[1:])
