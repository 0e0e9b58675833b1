"""The two readings of a unit that has no data, which every message on such units offers."""

# It follows "give".
BOTH_READINGS = (
    'missing="unobserved" (--missing unobserved) if those units exist and still move their '
    'neighbours, or missing="absent" if they do not exist and should leave W'
)
