"""What the server lends to an RPC for the length of one call."""

from dataclasses import dataclass

from plantfit_service.model.cache import ModelCache
from plantfit_service.parallel import Map
from plantfit_service.stop import Stop


@dataclass(frozen=True)
class Call:
    models: ModelCache
    stop: Stop  # raised on cancellation, and shortly before the deadline
    map: Map
