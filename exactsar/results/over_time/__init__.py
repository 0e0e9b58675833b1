"""What a panel gives over time: its effects, forecasts, long-run impacts and Hausman's test."""
