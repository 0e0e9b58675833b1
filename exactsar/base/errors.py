"""The package's errors and warnings."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FrameType, ModuleType
from typing import Self

from exactsar.base import cautions

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class ExactSarError(Exception):
    """The base of every error that exactsar raises.

    Its text is the `reason`, then the `advice` if that is given apart. A caller that cannot pass
    on the advice quotes the reason alone.
    """

    # The default serves errors that were pickled without one.
    advice = ""

    def __init__(self, *reason: object, advice: str = "") -> None:
        if advice:
            self._reason, self.advice = str(*reason), advice
            reason = (f"{self._reason} {advice}",)
        super().__init__(*reason)

    @property
    def reason(self) -> str:
        """What went wrong, without the advice."""
        return self._reason if self.advice else str(self)

    def amended(self, *, before: str = "", after: str = "") -> Self:
        """The same error, with where it arose `before` its reason, or more advice `after`."""
        reason = f"{before} {self.reason}".lstrip()
        return type(self)(reason, advice=f"{self.advice} {after}".strip())


class InputError(ExactSarError, ValueError):
    """An argument, a file or the data cannot be used as given."""


class NotIdentifiedError(ExactSarError):
    """The estimator does not exist, or does not depend on the data."""


class NotSinglePeakedError(ExactSarError):
    """The value lies where the likelihood can have several peaks, so no exact law covers it."""


class PrecisionError(ExactSarError):
    """The stated accuracy was not reached."""


class ConvergenceError(ExactSarError):
    """A search for the maximum of the likelihood did not converge."""


class WorkerError(ExactSarError):
    """A worker process died before it finished its share of the work."""


class MissingExtraError(ExactSarError, ImportError):
    """An optional package is not installed."""


class ExactSarWarning(UserWarning):
    """The base of every warning that exactsar gives."""


class InputWarning(ExactSarWarning):
    """The input was read in one of several possible ways."""


class IslandWarning(ExactSarWarning):
    """Some units have no neighbours."""


class BoundaryWarning(ExactSarWarning):
    """An estimate lies on a bound, where standard errors mean nothing."""


class PeakWarning(ExactSarWarning):
    """The likelihood has several peaks, or can have them."""


class IntervalWarning(ExactSarWarning):
    """The values of λ that the exact test accepts do not form one interval."""


class BiasWarning(ExactSarWarning):
    """The design makes the estimate of λ badly biased."""


def warn(message: str, category: type[ExactSarWarning]) -> None:
    """Warn at the first caller outside the package, so that the user sees their own line."""
    cautions.hear(message, category)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_code.co_filename in (functools.__file__, contextlib.__file__)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def quietly(category: type[ExactSarWarning] = ExactSarWarning) -> Iterator[None]:
    """Without our own warnings, for work whose design has had them already."""
    with warnings.catch_warnings(), cautions.ignoring(category):
        warnings.simplefilter("ignore", category)
        yield


def import_extra(module: str, advice: str) -> ModuleType:
    """An optional package's module, loaded on first use."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(advice) from error


def listing(items: Iterable[object], most: int = 5) -> str:
    """Name the culprits in a message: "3, 8, 9, 11, 12 and 40 more"."""
    names = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
