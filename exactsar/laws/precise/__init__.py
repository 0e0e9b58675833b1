"""The law of the estimator to any number of digits."""
