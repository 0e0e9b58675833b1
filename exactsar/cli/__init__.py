"""The `exactsar` command. Each subcommand's module has `configure(parser)` and `run(args)`."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from exactsar import __version__
from exactsar.base.console import spell_out_on_standard_streams
from exactsar.base.errors import ExactSarError, ExactSarWarning, WorkerError

_COMMANDS = {
    "demo": "tour the package: real data, a derivation and a table",
    "fit": "fit a model to a data file, with the exact interval for lambda",
    "check": "diagnose a weights matrix, and a design if one is given",
    "plan": "plan a study: the power of the exact test, and how much data it takes",
    "table": "tabulate the exact law of the estimator to any number of digits",
    "derive": "derive closed forms for a family of weights",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        # Even UTF-8 cannot encode a file name whose bytes are not text.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    spell_out_on_standard_streams()
    parser = _parser(words[0] if words else None)
    args = parser.parse_args(_attach_negative_values(words))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ExactSarWarning)
            warnings.showwarning = _show_warning
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ExactSarError, OSError) as error:
        print(f"exactsar: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, WorkerError) else 2
    except KeyboardInterrupt:
        print("exactsar: interrupted", file=sys.stderr)
        return 130
    return 0


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="exactsar",
        description="Exact finite-sample inference in spatial and network autoregressions.",
    )
    parser.add_argument("--version", action="version", version=f"exactsar {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name, purpose in _COMMANDS.items():
        # Abbreviated flags would stop working whenever a flag is added.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def _attach_negative_values(words: list[str]) -> list[str]:
    """Turn `--z -0.5,0.5` into `--z=-0.5,0.5`, which argparse would otherwise take for a flag."""
    joined: list[str] = []
    for word in words:
        negative = len(word) > 1 and word[0] == "-" and word[1] in "0123456789."
        if negative and joined and joined[-1].startswith("--") and "=" not in joined[-1]:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"exactsar: warning: {message}", file=sys.stderr)
