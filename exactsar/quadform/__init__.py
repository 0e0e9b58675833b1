"""Laws of quadratic forms in normal variables. Nothing here knows of spatial models.

Internal: the public names are those of `exactsar.__all__`.
"""
