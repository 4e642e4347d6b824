"""What the server lends to an RPC for the length of one call."""

from dataclasses import dataclass

from plantfit_service.model.cache import ModelCache
from plantfit_service.parallel import Map
from plantfit_service.server.limits import Limits, Memory
from plantfit_service.stop import Stop

_BEYOND_ANY_MEMORY = 2.0**80
_BYTES_PER_OPERATION = 100


@dataclass(slots=True)
class Call:
    models: ModelCache
    stop: Stop  # raised on cancellation, and shortly before the deadline
    map: Map
    threads: int  # the most tasks that `map` runs at once in this process
    limits: Limits
    memory: Memory
    reserved: int = 0
    operations: int = 0  # spent on compiling

    def reserve(self, size: float, what: str) -> None:
        """Declares `size` more bytes of memory until the call ends, or refuses the call.

        The server has reserved enough for one fit of the request's problem. An RPC declares what grows with its
        own options, before it allocates that. `what` names the option: "assess.bootstrap: 5000 refits".
        """
        size = int(min(size, _BEYOND_ANY_MEMORY))
        self.memory.take(size, self.reserved, what)
        self.reserved += size

    def watch_compilation(self, operations: int) -> None:
        """The watcher of `model/effort.py`."""
        self.stop.check()
        self.operations += operations
        self.limits.check("operations", self.operations, "model", "or more operations to compile, with its derivatives")
        self.reserve(_BYTES_PER_OPERATION * operations, "compiling the model")
