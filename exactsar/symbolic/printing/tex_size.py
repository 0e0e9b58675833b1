"""The size of a formula once it is set in 10-point Computer Modern, estimated from its source."""

from __future__ import annotations

import re
from collections import deque
from functools import lru_cache
from typing import NamedTuple

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_WORDS = re.compile(r"(\\text(?:bf)?\{)((?:[^{}]|\{\})*)")
# Widths in points, by token. Any other letter or command is taken as wide as _LETTER.
_LETTER = 5.8
_WIDTHS = {
    **dict.fromkeys("0123456789/", 5.0),
    **dict.fromkeys("()[]", 3.9),
    **dict.fromkeys(",;.'|ijlt", 4.2),
    **dict.fromkeys("ABCDEFGHKLNOPQRUVXYZ", 8.0),
    **dict.fromkeys(("m", "M", "W", "w", r"\infty"), 9.5),
    **dict.fromkeys((r"\Pr", r"\det", r"\cos", r"\sin", r"\log", r"\min", r"\dots"), 16.0),
    **dict.fromkeys((r"\sum", r"\prod"), 17.0),
    r"\,": 1.7,
    "\\ ": 3.4,
    "~": 3.4,
    r"\quad": 10.0,
    r"\qquad": 20.0,
    r"\colon": 7.3,
    **dict.fromkeys((r"\hat", r"\bar", r"\tilde", r"\operatorname", r"\mathrm"), 0.0),
}
# A sign, and the space on its two sides outside a script.
_SIGN = 7.8
_SPACES = {
    **dict.fromkeys(("+", "-", r"\cdot", r"\times"), 4.5),
    **dict.fromkeys(("=", "<", ">", r"\le", r"\leq", r"\ge", r"\geq", r"\to", r"\mid"), 5.6),
    **dict.fromkeys((r"\approx", r"\propto"), 5.6),
}
_SCRIPT = 0.8
_LINE, _RAISED, _TALL = 9.5, 3.0, 12.0
_TEXT, _BOLD = 4.9, 5.4


class Size(NamedTuple):
    width: float
    height: float


@lru_cache(maxsize=4096)
def size(source: str) -> Size:
    spelled = _WORDS.sub(lambda found: found[1] + found[2].replace(" ", "~"), source)
    return _row(deque(_TOKEN.findall(spelled)), in_script=False)


def _row(tokens: deque[str], *, in_script: bool) -> Size:
    """Everything up to the brace or bracket that closes the present group."""
    width, height, scripts = 0.0, _LINE, 0.0
    while tokens and (token := tokens.popleft()) not in ("}", r"\right"):
        if token in ("^", "_"):
            script = _atom(tokens.popleft(), tokens, in_script=True)
            # A subscript and a superscript stand one above the other.
            width += max(0.0, _SCRIPT * script.width + 0.5 - scripts)
            scripts = _SCRIPT * script.width + 0.5
            height = max(height, _RAISED + _SCRIPT * script.height)
        else:
            atom, scripts = _atom(token, tokens, in_script=in_script), 0.0
            width, height = width + atom.width, max(height, atom.height)
    return Size(width, height)


def _atom(token: str, tokens: deque[str], *, in_script: bool) -> Size:
    def argument() -> Size:
        return _atom(tokens.popleft(), tokens, in_script=in_script)

    if token == "{":
        return _row(tokens, in_script=in_script)
    if token == r"\left":
        tokens.popleft()
        inner = _row(tokens, in_script=in_script)
        tokens.popleft()
        is_tall = inner.height > _TALL
        return Size(inner.width + (16.0 if is_tall else 9.5), inner.height + 2 * is_tall)
    if token in (r"\frac", r"\tfrac"):
        above, below = argument(), argument()
        scale = _SCRIPT if token == r"\tfrac" else 1.0
        width = scale * max(above.width, below.width) + 2.4
        # A fraction within a fraction is set smaller.
        sides = (min(side.height, _TALL + (side.height - _TALL) / 2) for side in (above, below))
        return Size(width, scale**2 * (sum(sides) + 3))
    if token == r"\sqrt":
        inner = argument()
        return Size(inner.width + 10, inner.height + 4)
    if token in (r"\text", r"\textbf"):
        return Size(_length(tokens) * (_TEXT if token == r"\text" else _BOLD), _LINE)
    if token in _SPACES:
        return Size(_SIGN + (0 if in_script else _SPACES[token]), _LINE)
    return Size(_WIDTHS.get(token, _LETTER), 3 * _LINE if token in (r"\sum", r"\prod") else _LINE)


def _length(tokens: deque[str]) -> int:
    """The number of characters in the next group."""
    depth, count = 0, 0
    while True:
        token = tokens.popleft()
        depth += (token == "{") - (token == "}")
        count += token not in ("{", "}", "$")
        if not depth:
            return count
