"""Typed warnings that travel with a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """`kind` names a WarningKind of the contract without its prefix, such as "ON_BOUND"."""

    kind: str
    message: str
    names: tuple[str, ...] = ()
