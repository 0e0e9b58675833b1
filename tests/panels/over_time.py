"""Simulated panels for the tests of dynamics, random effects and forecasts."""

import numpy as np
import pandas as pd
from references import shared

import exactsar as es

EIRE = es.datasets.eire()[1]
CELLS = {"id": "id", "time": "year"}
DYNAMIC = {"lam_past": 0.5, "lam_past_neighbours": -0.2}


def with_an_island(W):
    links = W.to_dense() > 0
    links[0] = links[:, 0] = False
    return es.Weights(links, W.ids).normalize()


def panel(W=EIRE, periods=6, lam=0.3, seed=0, fixed=True, sigma=0.5, **model):
    """Rows come period after period, in the weights' order. z is constant over time."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.tile(W.ids, periods), "year": np.repeat(range(periods), W.n)})
    data["x"], data["z"] = rng.normal(size=len(data)), np.tile(rng.normal(size=W.n), periods)
    effects = np.tile(rng.normal(size=W.n), periods) if fixed else np.ones(len(data))
    X = data[["x", "z"]].to_numpy()
    data["y"] = es.simulate(
        W, lam, X=X, beta=[1, 0.5], periods=periods, effects=effects, sigma=sigma, seed=rng, **model
    )
    return data


def cigar():
    data, edges = (pd.read_csv(shared(f"data/cigar{part}.csv")) for part in ("", "_edges"))
    links = pd.crosstab(edges.source, edges.target)
    return data, es.Weights(links.to_numpy(), links.index.tolist()).normalize()
