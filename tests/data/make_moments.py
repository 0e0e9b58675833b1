"""Write spreg's fits by moments to moments.json. In tests/: python -m data.make_moments"""

import contextlib
import io
import json
from pathlib import Path

import numpy as np

import exactsar as es


def main():
    import libpysal
    import spreg

    data, W = es.datasets.columbus()
    w = libpysal.weights.full2W(W.to_dense())
    y, x, price, z = (
        data[names].to_numpy() for names in (["CRIME"], ["INC"], ["HOVAL"], ["X", "Y"])
    )
    both, named = np.hstack([x, price]), {"yend": price, "q": z}
    calls = {
        "lag": (spreg.GM_Lag, both, {"w_lags": 2}),
        "lag, endogenous": (spreg.GM_Lag, x, {"w_lags": 2, **named}),
        "lag, endogenous, White": (spreg.GM_Lag, x, {"w_lags": 2, "robust": "white", **named}),
        "durbin": (spreg.GM_Lag, both, {"w_lags": 2, "slx_lags": 1}),
        "ols, endogenous": (spreg.TSLS, x, named),
        "error": (spreg.GM_Error, both, {}),
        "error, endogenous": (spreg.GM_Endog_Error, x, named),
        "sarar": (spreg.GM_Combo, both, {"w_lags": 2}),
        "sarar, endogenous": (spreg.GM_Combo, x, {"w_lags": 2, **named}),
    }
    found = {"spreg": spreg.__version__}
    for name, (fitter, X, options) in calls.items():
        with contextlib.redirect_stdout(io.StringIO()):
            fit = fitter(y, X, w=w, **options)
        found[name] = {
            "values": fit.betas.ravel().tolist(),
            "std_errors": np.ravel(fit.std_err).tolist(),
            "sigma2": float(np.ravel(fit.sig2)[0]),
        }
    Path(__file__).with_name("moments.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
