"""Readable ASCII, such as "lambda", on standard streams whose encoding lacks our symbols.

The spelling is an error handler of the stream. So it covers whatever is printed, warnings and
tracebacks included, and changes no string, no file and no character that the stream can encode.
"""

from __future__ import annotations

import codecs
import contextlib
import functools
import re
import sys
import unicodedata

_HANDLER = "exactsar-"
# What Python gives its standard streams. Any other handler is the user's own choice.
_DEFAULT_HANDLERS = ("strict", "surrogateescape", "backslashreplace")
_SIGNS = {
    "−": "-", "–": "-", "·": "*", "×": "x", "±": "+/-", "⊕": "(+)", "½": "1/2", "√": "sqrt",
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∝": "is proportional to", "→": "->",
    "‖": "||", "′": "'", "’": "'", "…": "...", "∞": "inf", "∂": "d", "∫": "integral",
    "ḡ": "g_bar", "ā": "a_bar", "\u0302": "_hat", "\u0304": "_bar", "Σ": "sum", "°": " deg",
    "⊗": "(x)", "∘": "o", "″": "''", "ℓ": "l", "ŷ": "y_hat", "←": "<-", "∇": "grad", "⋯": "...",
}  # fmt: skip
_GREEK = "[Α-Ωα-ω]"
_RAISED = "[⁻⁰¹²³⁴-⁹ⁱʲᵏˡᵀ]+"
_LOWERED = "[₀-₉]+"
# A power goes with its base, so that σ² is spelled whole even where ² exists.
_SYMBOL = re.compile(f"({_GREEK}|[{''.join(_SIGNS)}])?({_LOWERED})?({_RAISED})?")


def spell_out_on_standard_streams() -> None:
    """Give the handler to stdout and stderr, unless they take all of Unicode."""
    for stream in (sys.stdout, sys.stderr):
        # A stream may be absent, closed, or a stand-in that cannot be reconfigured.
        with contextlib.suppress(AttributeError, LookupError, OSError, TypeError, ValueError):
            is_unicode = codecs.lookup(stream.encoding).name.startswith("utf")
            if stream.errors in _DEFAULT_HANDLERS and not is_unicode:
                name = f"{_HANDLER}{stream.errors}"
                codecs.register_error(name, functools.partial(_spell_out, stream.errors))
                stream.reconfigure(errors=name)  # type: ignore[union-attr]


def printed_width(text: str) -> int:
    """The number of characters that stdout shows for the text, by which to align columns."""
    errors = str(getattr(sys.stdout, "errors", None))
    if not errors.startswith(_HANDLER):
        return len(text)
    return len(text.encode(sys.stdout.encoding, errors).decode(sys.stdout.encoding, "replace"))


def _spell_out(previous: str | None, error: UnicodeError) -> tuple[str | bytes, int]:
    """The spelling of the first symbol that failed, and where to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, start = error.object, error.start
    found = _SYMBOL.match(text, start)
    if not found or not found[0]:
        # A letter in a user's name is escaped, so that two names never print alike.
        is_byte = previous == "surrogateescape" and "\udc80" <= text[start] <= "\udcff"
        errors = "surrogateescape" if is_byte else "backslashreplace"
        return text[start].encode("ascii", errors), start + 1
    base, lowered, raised = found.groups("")
    word = _SIGNS.get(base) or _letter_name(base)
    for mark, figures in (("_", lowered), ("^", raised)):
        if figures:
            word += mark + unicodedata.normalize("NFKC", figures).replace("−", "-")
    # λW is "lambda W", and 2λ is "2 lambda".
    if base.isalpha() and text[start - 1 : start].isalnum() and text[start - 1].isascii():
        word = f" {word}"
    if base.isalpha() and text[found.end() : found.end() + 1].isalnum():
        word += " "
    return word, found.end()


def _letter_name(letter: str) -> str:
    name = unicodedata.name(letter, "").rpartition(" ")[2] if letter else ""
    name = name.replace("LAMDA", "LAMBDA")
    return name.title() if letter.isupper() else name.lower()
