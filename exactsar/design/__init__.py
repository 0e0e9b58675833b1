"""Everything between a user's data and the fitter's arrays."""
