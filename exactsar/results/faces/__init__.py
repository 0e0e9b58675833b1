"""The attributes and methods of a `FitResult`, by subject. Each is a docstring and a call."""
