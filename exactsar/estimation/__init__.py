"""The general fitter: likelihoods, log-determinants, covariances and impacts.

Internal: the public names are those of `exactsar.__all__`.
"""
