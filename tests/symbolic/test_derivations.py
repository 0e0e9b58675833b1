"""Every script in derivations/ runs, and the index says what each one checks."""

import re
import runpy

import pytest
from references import ROOT

FOLDER = ROOT / "derivations"
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py") if path.stem != "checks")
INDEX = (FOLDER / "README.md").read_text(encoding="utf-8")


def indexed(script):
    """The labels of the index's rows that name the script."""
    rows = [line.split("|")[1:-1] for line in INDEX.splitlines() if line.startswith("| `")]
    return {
        label
        for row in rows
        if f"{script}.py" in row[-1]
        for label in re.findall("`(.+?)`", row[0])
    }


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS)
def test_script(script, capsys, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    runpy.run_path(str(FOLDER / f"{script}.py"), run_name="__main__")
    checked = set(re.findall(r"^ok +(.+?): ", capsys.readouterr().out, flags=re.MULTILINE))
    assert checked
    assert checked == indexed(script)


def test_a_failed_check_stops_a_script():
    checks = runpy.run_path(str(FOLDER / "checks.py"))
    for check in ("close", "same"):
        with pytest.raises(SystemExit, match="wrong does not hold"):
            checks[check]("wrong", 1, 2)


def test_the_tests_named_in_the_index_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/*/test_*.py"))
    named = re.findall(r"`(test_\w+)", INDEX)
    assert named
    assert [name for name in named if f"def {name}(" not in source] == []
