"""The law of the estimator to any number of digits."""

from exactsar.laws.precise.ball_engine import PreciseLaw as precise_law

__all__ = ["precise_law"]
