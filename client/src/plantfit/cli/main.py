"""Finds the command, and turns whatever goes wrong into one line and an exit code."""

import io
import os
import pkgutil
import sys
from importlib import import_module
from types import ModuleType

from plantfit.cli import commands
from plantfit.cli.running import report
from plantfit.errors import EXIT_BAD_INPUT, InputError, InternalError, PlantfitError, suggestion
from plantfit.text import paragraphs, table

# 128 plus the signal's number, as shells report them.
EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141


def main(argv: list[str] | None = None) -> int:
    """Runs `plantfit` with these arguments, and returns its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return code
    except PlantfitError as error:
        return report(error)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again on exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except Exception as error:
        if os.environ.get("PLANTFIT_TRACEBACK"):
            raise
        hint = "set PLANTFIT_TRACEBACK=1 to see where"
        return report(InternalError(f"unexpected {type(error).__name__}: {error} ({hint})"))


def _dispatch(argv: list[str]) -> int:
    names = sorted(module.name for module in pkgutil.iter_modules(commands.__path__))
    if not argv:
        print(_help(names), file=sys.stderr)
        return EXIT_BAD_INPUT
    if argv[0] in ("-h", "--help", "--version"):
        print(_version() if argv[0] == "--version" else _help(names))
        return 0
    if argv[0] not in names:
        raise InputError(f"there is no command {argv[0]!r}{suggestion(argv[0], names)}")
    return int(_command(argv[0]).main(argv[1:]))


def _command(name: str) -> ModuleType:
    return import_module(f"{commands.__name__}.{name}")


def _help(names: list[str]) -> str:
    rows = [(f"  {name}", (_command(name).__doc__ or "").partition("\n")[0]) for name in names]
    return paragraphs(
        "usage: plantfit COMMAND [ARGUMENT...] | --help | --version",
        "Estimate the parameters of dynamic process models from data.",
        f"commands:\n{table([], rows, labels=2)}",
        "`plantfit COMMAND --help` lists a command's arguments.",
    )


def _version() -> str:
    metadata = import_module("importlib.metadata")  # slow to import, and needed only here
    for package in ("plantfit", "plantfit-client"):
        try:
            return f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            continue
    return "plantfit (not installed)"
