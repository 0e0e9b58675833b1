"""Write spreg's fit to random_effects.json. In tests/: python -m data.make_random_effects"""

import json
from pathlib import Path

from panels.over_time import EIRE
from panels.test_random_effects import sample


def main():
    import libpysal
    import spreg

    data, w = sample(), libpysal.weights.full2W(EIRE.to_dense())
    fit = spreg.Panel_RE_Lag(data[["y"]].to_numpy(), data[["x", "z"]].to_numpy(), w)
    found = {"spreg": spreg.__version__, "values": fit.betas.ravel().tolist()}
    Path(__file__).with_name("random_effects.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
