"""Packages that only some features need, which are imported on first use."""

from importlib import import_module
from typing import Any

from plantfit.errors import InputError


def optional_module(name: str, purpose: str) -> Any:
    """A module, or an error that says what to install."""
    try:
        return import_module(name)
    except ModuleNotFoundError:
        package = name.partition(".")[0].replace("_", "-")
        raise InputError(f"{purpose} needs the package {package}: pip install {package}") from None
