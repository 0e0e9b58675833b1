"""Record a release: in tests/, run `python -m release.record NAME` with it installed.

Files that exist are never written again. They stand for what users rely on and have kept.
"""

import gzip
import json
import pickle
import sys
from pathlib import Path

from release import surface
from release.results import MAKERS, numbers, quietly

if __name__ == "__main__":
    stem = Path(__file__).parent / sys.argv[1]
    objects = {name: quietly(make) for name, make in MAKERS.items()}
    record = {
        "names": surface.names(),
        "flags": surface.flags(),
        "numbers": {name: quietly(numbers, value) for name, value in objects.items()},
    }
    with open(f"{stem}.json", "x", encoding="utf-8") as stream:
        sections = [
            f'"{title}": {{\n'
            + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
            + "\n}"
            for title, part in record.items()
        ]
        stream.write("{" + ",\n".join(sections) + "}\n")
    with gzip.open(f"{stem}.pickle.gz", "xb") as stream:
        pickle.dump({name: pickle.dumps(value, 4) for name, value in objects.items()}, stream, 4)
