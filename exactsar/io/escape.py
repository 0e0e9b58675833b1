"""Users' names, written so that other programs take them for text."""

from __future__ import annotations

import re
import unicodedata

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


def _spelling(letter: str) -> str:
    return unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")


# A symbol comes before its parts.
_MATHEMATICS = {
    "λ̂": r"\hat\lambda",
    "σ²": r"\sigma^2",
    "χ²": r"\chi^2",
    "²": "^2",
    "₀": "_0",
    "−": "-",
    # pdfLaTeX has no Greek in text. Letters that look like Latin ones have no commands.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{
        letter: "\\" + (str.title if letter.isupper() else str.lower)(_spelling(letter))
        for letter in "ΓΔΘΛΞΠΣΥΦΨΩαβγδεζηθικλμνξπρστυφχψω"
    },
}


def latex_text(text: str) -> str:
    # Two hyphens would make a dash, and a leading [ or * would extend the previous row's end.
    text = re.sub(r"(?<=-)(?=-)|^(?=\s*[\[*])", "{}", text.translate(_LATEX))
    return re.sub("|".join(_MATHEMATICS), lambda sign: f"${_MATHEMATICS[sign[0]]}$", text)


def one_line(text: str) -> str:
    """A line break or a control character would break the row that holds it."""
    return "".join(character if character.isprintable() else " " for character in text)


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&]", r"\\\g<0>", one_line(text))


def markdown_prose(text: str) -> str:
    """The same, but an underscore within a word stays bare, since it cannot mark emphasis."""
    return re.sub(r"(?<=[^\W_])\\_(?=[^\W_])", "_", markdown_text(text))


def csv_text(text: str, *, always_quote: bool) -> str:
    # A spreadsheet would run a cell that starts like a formula, even in quotes.
    if re.match(r"\s*[=+\-@]|[\t\r]", text):
        text = f"'{text}"
    if always_quote or re.search(r'[",\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
