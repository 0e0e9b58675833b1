"""A fitted model, and the forms in which it is shown and stored."""
