"""What the summary and the JSON say of a fit."""
