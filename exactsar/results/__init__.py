"""From a formula and ids to a design, its fit, the result and its reports."""
