"""The time to import, each in a new process, less the time of an empty process."""

import subprocess
import sys

from benchmarks.harness import Row, seconds


def job(code):
    return lambda: subprocess.run([sys.executable, "-c", code], check=True)


def run():
    light = "; import sys; assert not {'sympy', 'matplotlib'} & set(sys.modules)"
    programs = "pass", "import exactsar" + light, "from exactsar import fit" + light, "import spreg"
    empty, *times = seconds(*map(job, programs), budget=10)
    bare, fitter, peer = (time - empty for time in times)
    check = "loads neither sympy nor matplotlib"
    return [
        Row("`import exactsar`", bare, "`import spreg`", peer, "≤ 0.33", bare <= peer / 3, check),
        Row("`from exactsar import fit`", fitter, "`import spreg`", peer, "", None, check),
    ]
