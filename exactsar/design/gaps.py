"""The two readings of a unit that has no data, which every message on such units offers."""

from __future__ import annotations

from typing import Literal, TypeAlias

from exactsar.base.checks import choice

# "drop" is "absent" with a warning, as it does not show that the user knew of both readings.
Missing: TypeAlias = Literal["raise", "unobserved", "absent", "drop"]
MISSING_CHOICES = ("raise", "unobserved", "absent", "drop")
# It follows "give".
BOTH_READINGS = (
    'missing="unobserved" (--missing unobserved) if those units exist and still move their '
    'neighbours, or missing="absent" (like missing="drop") if they do not exist and should leave W'
)


def may_lack_rows(missing: Missing | None) -> bool:
    """Whether the weights may have units that the data lack."""
    return missing is not None and choice("missing", missing, MISSING_CHOICES) != "raise"
