"""The law of the estimator to any number of digits."""

from exactsar.laws.precise.law import PreciseLaw as precise_law

__all__ = ["precise_law"]
