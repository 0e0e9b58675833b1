"""The searches for the likelihood's maximum: over one parameter, a pair, or several."""
