"""A derivation's report, as text and as LaTeX."""
