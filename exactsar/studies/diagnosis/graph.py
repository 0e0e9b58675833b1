"""The findings that need only the links and the regressors."""

from __future__ import annotations

import numpy as np

from exactsar.base.errors import NotIdentifiedError, listing
from exactsar.base.types import Array
from exactsar.estimation.regressors import warn_of_group_dummies
from exactsar.inference.connectivity import connectivity_warning
from exactsar.linalg.identification import require_identified
from exactsar.studies.diagnosis.findings import Finding
from exactsar.weights.links import Links


def links(W: Links) -> Finding:
    counts = W.operator.neighbour_counts
    fewest, most = counts.min(), counts.max()
    span = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    text = f"{counts.sum():,} links, or {span} for each unit. W was {W.scaling}."
    return Finding("Links", "note", " ".join([text, *W.notes]))


def islands(W: Links) -> Finding:
    if not W.islands:
        return Finding("Islands", "ok", "Every unit has a neighbour.")
    return Finding(
        "Islands",
        "caution",
        f"{len(W.islands):,} unit(s) have no neighbours: {listing(W.islands)}. They stay in the "
        "model with a spatial lag of zero. If that is not meant, link each to its nearest unit.",
    )


def components(W: Links) -> Finding:
    sizes = np.bincount(W.operator.components)
    if len(sizes) == 1:
        return Finding("Components", "ok", "All units are connected.")
    return Finding(
        "Components",
        "note",
        f"The units form {len(sizes):,} parts with no link between them; the largest has "
        f"{sizes.max():,}. That is usual for groups. On a map it can mean that links are missing.",
    )


def connectivity(W: Links) -> Finding:
    if caution := connectivity_warning(W):
        return Finding("Connectivity", "caution", caution)
    share = W.operator.connectivity
    text = f"Smith's connectivity is {share:.2g}, where 1 links everyone to everyone."
    return Finding("Connectivity", "ok", text)


def existence(W: Links, X: Array, basis: Array) -> Finding:
    """Its status is "problem" exactly when λ is not identified."""
    if not W.operator.neighbour_counts.any():
        return Finding("Existence", "problem", "W has no links, so there is no λ to estimate.")
    if reason := _unidentified(W, basis):
        return Finding("Existence", "problem", reason)
    if caution := warn_of_group_dummies(X, W.operator):
        return Finding("Existence", "caution", f"λ is identified, but barely. {caution}")
    if not X.size and _unidentified(W, np.full((W.n, 1), W.n**-0.5)):
        text = "λ is identified with no regressors, but would not be with an intercept."
        return Finding("Existence", "caution", f"{text} For a model with one, use sparser weights.")
    which = f"these {X.shape[1]} regressor(s)" if X.size else "no regressors"
    return Finding("Existence", "ok", f"λ is identified with {which}.")


def _unidentified(W: Links, basis: Array) -> str:
    try:
        require_identified(W.operator.lag, basis, rounding=W.operator.rounding)
    except NotIdentifiedError as error:
        return str(error)
    return ""
