"""Write the files of a new stored format: python tests/stored/make.py VERSION

Files that exist are never written again. They stand for what users have kept.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import sympy

import exactsar as es


def objects():
    data, W = es.datasets.eire()
    groups = es.families.groups([2, 3, 4])
    return {
        "weights": W,
        "family": groups,
        "labelled": es.families.groups_from_labels(list("abbab")),
        "lattice": es.families.lattice(2, 3),
        "result": es.fit("OWNCONS ~ ROADACC", data, W),
        "centred": es.fit("OWNCONS ~ center(ROADACC)", data, W, model="durbin"),
        "law": es.mle_distribution(W, 0.3, X=np.c_[data["ROADACC"]], beta=[0.01], sigma=2),
        "censored": es.mle_distribution(groups, 0.3, bounds=(0, None)),
        "precise": es.mle_distribution(groups, "0.3", digits=30),
        "derivation": es.derive(es.families.groups(*sympy.symbols("m r"))),
        "balanced": es.groups.Balanced(6, 5),
        "table": es.table(groups, 0.3, 0.5),
    }


if __name__ == "__main__":
    found, stem = objects(), Path(__file__).parent / f"version_{int(sys.argv[1])}"
    with open(f"{stem}.pickle", "xb") as stream:
        pickle.dump(found, stream, protocol=4)
    documents = {
        "fit": found["result"].to_json(),
        "table": found["table"].render("json"),
        "check": es.diagnose(found["family"], draws=10).to_json(),
    }
    for name, text in documents.items():
        with open(f"{stem}_{name}.json", "x", encoding="utf-8") as stream:
            stream.write(text.rstrip() + "\n")
