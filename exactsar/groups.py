"""Results for groups and bipartite graphs beyond those that hold for any weights.

Hillier and Martellosio derive them in "Exact Likelihood Inference in Group Interaction Network
Models" and "Exact Properties of the Maximum Likelihood Estimator in Spatial Autoregressive Models".
For real grouped data, give `families.groups_from_labels` to `fit`.
"""

from exactsar.inference.balanced import Balanced, groups_needed
from exactsar.laws.approximation import approximate
from exactsar.laws.closed.bipartite import bipartite_limit

__all__ = ["Balanced", "approximate", "bipartite_limit", "groups_needed"]
