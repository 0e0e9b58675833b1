"""Users' names, written so that other programs take them for text."""

from __future__ import annotations

import re

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "×": r"$\times$",
        "\n": " ",
        "\r": " ",
    }
)


def latex_text(text: str) -> str:
    # Two hyphens would make a dash, and a leading [ or * would extend the previous row's end.
    return re.sub(r"(?<=-)(?=-)|^(?=\s*[\[*])", "{}", text.translate(_LATEX))


def csv_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe stops that."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
