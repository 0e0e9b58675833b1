"""The peers, and the large data sets. Each side starts from data and weights in memory."""

import contextlib
import io
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

BESIDE = Path(__file__).parents[2] / "shared" / "data"
_EXPORT = """
suppressMessages(library(sp)); args <- commandArgs(TRUE)
data(list = args[1], package = "spData")
nb <- if (args[1] == "house") LO_nb else e80_queen
links <- data.frame(source = rep(seq_along(nb), lengths(nb)), target = unlist(nb))
write.csv(as.data.frame(get(args[1])), paste0(args[2], ".csv"), row.names = FALSE)
write.csv(links[links$target > 0, ], paste0(args[2], "_edges.csv"), row.names = FALSE)
"""
_SPATIALREG = """
suppressMessages({library(spdep); library(spatialreg)}); args <- commandArgs(TRUE)
data <- read.csv(args[1]); links <- read.csv(args[2])
nb <- unname(split(links$target, factor(links$source, seq_len(nrow(data)))))
nb <- lapply(nb, function(row) if (length(row)) row else 0L)
nb <- structure(nb, class = "nb", region.id = as.character(seq_len(nrow(data))), sym = TRUE)
weights <- nb2listw(nb, zero.policy = TRUE)
for (round in seq_len(as.integer(args[4]))) {
  time <- system.time(
    fit <- CALL(as.formula(args[3]), data, weights, method = args[5], zero.policy = TRUE)
  )
  cat(time[["elapsed"]], format(c(SHOWN), digits = 12), "\\n")
}
"""


def _r(script, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "script.R"
        path.write_text(script)
        command = ["Rscript", path, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"R failed. It needs spatialreg, spdep and spData.\n{done.stderr}")
    return done.stdout


def has_r():
    return shutil.which("Rscript") is not None


def large_set(name):
    """The frame and the binary links of spData's `elect80` or `house`, or None."""
    with tempfile.TemporaryDirectory() as folder:
        stem = BESIDE / name
        if not stem.with_suffix(".csv").exists():
            if not has_r():
                return None
            stem = Path(folder) / name
            _r(_EXPORT, name, stem)
        data, links = pd.read_csv(f"{stem}.csv"), pd.read_csv(f"{stem}_edges.csv") - 1
    shape = (len(data), len(data))
    return data, sp.csr_array((np.ones(len(links)), (links["source"], links["target"])), shape)


def spatialreg(
    formula, data, links, rounds, method="Matrix", call="lagsarlm", shown="fit$rho, fit$rho.se"
):
    """The median seconds of a fit, and then the results `shown`."""
    script = _SPATIALREG.replace("CALL", call).replace("SHOWN", shown)
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder) / "data.csv", Path(folder) / "links.csv"
        data.to_csv(files[0], index=False)
        source, target = links.nonzero()
        pd.DataFrame({"source": source + 1, "target": target + 1}).to_csv(files[1], index=False)
        lines = _r(script, *files, formula, rounds, method).splitlines()
    return np.median([[float(word) for word in line.split()] for line in lines], axis=0)


def spreg_job(y, X, links, method):
    """A function that fits `ML_Lag` and returns λ. X has no intercept: spreg adds one."""
    import spreg
    from libpysal.weights import WSP

    w = WSP(sp.csr_matrix(links)).to_W(silence_warnings=True)
    w.transform = "r"

    def job():
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return float(
                spreg.ML_Lag(
                    y[:, None], X, w, method=method, spat_impacts=None, spat_diag=False
                ).rho
            )

    return job
