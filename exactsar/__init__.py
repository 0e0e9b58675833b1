"""Exact finite-sample inference in spatial and network autoregressions."""

import lazy_loader

from exactsar.base import console as _console
from exactsar.base.moved import answer_to_old_names as _answer_to_old_names

__version__ = "0.3.0"

# The stub beside this file lists the public names. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_console.spell_out_on_standard_streams()
_answer_to_old_names()
