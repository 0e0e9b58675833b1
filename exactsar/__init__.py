"""Exact finite-sample inference in spatial and network autoregressions."""

import lazy_loader

from exactsar._base import console as _console

__version__ = "0.1.0"

# The stub beside this file lists the public names. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_console.spell_out_on_standard_streams()
