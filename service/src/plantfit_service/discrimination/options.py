"""What a caller may ask of a discrimination. The protos document each field."""

from collections.abc import Mapping
from dataclasses import field
from typing import NamedTuple

from plantfit_service.frozen import frozen


class Nesting(NamedTuple):
    smaller: str
    larger: str


@frozen()
class OverlapOptions:
    draws: int = 2048
    optimise: bool = False


@frozen()
class DiscriminateOptions:
    nested: tuple[Nesting, ...] = ()
    significance: float = 0.05
    split: bool = False
    reduce: Mapping[str, float] = field(default_factory=dict)
    reduce_all: bool = False
    overlap: OverlapOptions | None = None
    seed: int = 0
