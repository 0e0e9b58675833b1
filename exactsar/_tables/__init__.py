"""Tables of the exact law, in which every printed digit is right."""

from exactsar._tables.result import Table, table

__all__ = ["Table", "table"]
