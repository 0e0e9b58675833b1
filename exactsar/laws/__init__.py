"""The distribution of the estimator.

Internal: the public names are those of `exactsar.__all__`.
"""
