"""Laws in closed form, each written once for floats and for balls."""
