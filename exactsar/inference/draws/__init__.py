"""Confidence draws: approximate small-sample inference for any model R(θ)(S(θ)y − Xβ) = ε.

A change t → t* leaves the law of t = RSy as it is, if θ is true. A draw is the θ at which the
changed data y + S⁻¹R⁻¹(t* − t) have the data's own statistic, with the β that the change implies.
It is the implicit bootstrap of Orso, Karemera, Victoria-Feser and Guerrier.

Draws are made in blocks. Vectors of length n have a column for each draw, and short ones a row.
"""
