"""Stored reference results, and the larger files that may lie beside the checkout."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SMALL_SETS = ("columbus", "eire", "baltimore")
SPATIALREG = json.loads((ROOT / "tests/data/spatialreg.json").read_text())
EXACT = json.loads((ROOT / "tests/data/exact.json").read_text())
LARGE = json.loads((ROOT / "tests/data/large.json").read_text())


def shared(relative):
    """The path of a file that is not part of the project. The test skips if it is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"{relative} is not distributed with the project")
    return path
