"""Tables of the exact law, in which every printed digit is right."""

from exactsar.studies.tables.tabulate import Table, table

__all__ = ["Table", "table"]
