"""Dataclasses that never change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Kind = TypeVar("Kind", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(*, eq: bool = True) -> Callable[[Kind], Kind]:
    """As `dataclass(frozen=True)`, but enforced by mypy: the guard at run time makes each one several times dearer."""
    return dataclass(eq=eq, unsafe_hash=eq)  # type: ignore[return-value]
