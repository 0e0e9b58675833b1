"""Weights and data that several test files use."""

import numpy as np
import scipy.sparse as sp
from references import SPATIALREG
from scipy.spatial import KDTree

import exactsar as es
from exactsar.linalg.routes import Route
from exactsar.weights.value import links_of


def fit_dataset(name, model="lag", **options):
    data, W = getattr(es.datasets, name)()
    return es.fit(SPATIALREG[name]["formula"], data, W, model=model, **options)


def neighbours(n, k, seed=0, *, mutual=False, normalize="row"):
    """Links to the k nearest of n random points, one way or both."""
    points = np.random.default_rng(seed).random((n, 2))
    nearest = KDTree(points).query(points, k + 1)[1][:, 1:]
    links = sp.csr_array((np.ones(n * k), (np.repeat(np.arange(n), k), nearest.ravel())), (n, n))
    return es.Weights((links + links.T > 0) * 1.0 if mutual else links).normalize(normalize)


def band(n=20, far=0.0):
    """Example 5 of Hillier and Martellosio, which is not single-peaked for `far` below 0.545."""
    A = np.eye(n, k=-2) + np.eye(n, k=-1) + np.eye(n, k=1) + far * np.eye(n, k=2)
    return es.Weights(A).normalize("row")


def regressors(n, k, seed=0):
    """An intercept and k − 1 normal columns."""
    return np.column_stack([np.ones(n), np.random.default_rng([seed, 1]).normal(size=(n, k - 1))])


def dummies(sizes):
    return np.repeat(np.eye(len(sizes)), sizes, axis=0)


def on_dense_route(weights):
    """The same weights, kept off the sparse route whatever their size."""
    copy = es.Weights(weights.to_sparse())
    links_of(copy).operator.route = Route.DENSE
    return copy
