"""From a pivot's p-values to intervals."""
