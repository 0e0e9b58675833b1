"""The rules of the package's layout that import-linter cannot hold."""

import re

from references import ROOT

from exactsar.base.moved import MODULES

PACKAGE = ROOT / "exactsar"


def test_no_file_takes_a_name_that_old_pickles_use():
    places = [ROOT.joinpath(*module.split(".")) for module in MODULES]
    files = [file for p in places for file in (p.with_suffix(".py"), p / "__init__.py")]
    assert files
    assert [file for file in files if file.exists()] == []


def test_the_map_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+\.pyi?)`", (ROOT / "docs/code.md").read_text("utf-8"))
    assert named
    assert [
        name for name in named if not ((ROOT / name).exists() or any(PACKAGE.rglob(name)))
    ] == []
