"""Tables of the exact law, diagnoses of a design, and coverage studies."""
