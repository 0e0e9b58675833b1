import subprocess
import sys

import pytest
from references import ROOT

SCRIPTS = [
    path
    for path in sorted((ROOT / "examples").glob("*.py"))
    if "__main__" in path.read_text("utf-8")
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_quick_run_succeeds(script, tmp_path):
    output = ["--output", str(tmp_path)] * ("output" in script.read_text("utf-8"))
    command = [sys.executable, str(script), "--quick", *output]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout or any(tmp_path.iterdir())
