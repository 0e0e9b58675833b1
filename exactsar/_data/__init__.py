"""Everything between a user's data and the fitter's arrays.

Internal: the public names are those of `exactsar.__all__`.
"""
