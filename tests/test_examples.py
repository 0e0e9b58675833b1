"""Every script in examples/ runs at its quick size."""

import runpy
import sys
import warnings

import pytest
from references import ROOT

pytestmark = pytest.mark.slow
SCRIPTS = [
    path
    for path in sorted((ROOT / "examples").glob("*.py"))
    if "__main__" in path.read_text("utf-8")
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_quick_run_succeeds(script, tmp_path, monkeypatch, capsys):
    output = ["--output", str(tmp_path)] * ("output" in script.read_text("utf-8"))
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", *output])
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.chdir(tmp_path)
    # In this process: a fresh one spends longer on imports than most scripts do on their work.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            runpy.run_path(str(script), run_name="__main__")
        except SystemExit as stop:
            assert not stop.code
    assert capsys.readouterr().out or any(tmp_path.iterdir())
