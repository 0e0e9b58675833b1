"""Data and weights files in; text, LaTeX, Markdown, HTML and CSV out."""
