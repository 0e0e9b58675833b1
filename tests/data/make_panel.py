"""Write spreg's fixed-effects fits to panel.json. In tests/: python -m data.make_panel"""

import json
from pathlib import Path

import numpy as np

import exactsar as es


def carolina():
    """The bundled panel, period after period, with a death rate and the non-white share."""
    data, W = es.datasets.carolina()
    data = data.assign(rate=1000 * data["deaths"] / data["births"], size=np.log(data["births"]))
    data = data.assign(share=data["nonwhite"] / data["births"]).set_index("id")
    return data.loc[list(W.ids)].sort_values("period", kind="stable").reset_index(), W


def main():
    import libpysal
    import spreg

    data, W = carolina()
    w = libpysal.weights.full2W(W.to_dense())
    y, X = data[["rate"]].to_numpy(), data[["share", "size"]].to_numpy()
    found = {"spreg": spreg.__version__}
    for name, fitter in (("lag", spreg.Panel_FE_Lag), ("error", spreg.Panel_FE_Error)):
        fit = fitter(y, X, w, epsilon=1e-10)
        found[name] = {
            "values": fit.betas.ravel().tolist(),
            "std_errors": np.ravel(fit.std_err).tolist(),
            "sigma2": float(np.ravel(fit.sig2)[0]),
        }
    Path(__file__).with_name("panel.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
