"""The signal that ends a computation early."""

import numpy as np

from plantfit_service.errors import StoppedError


class Stop:
    """A flag that any thread may raise, and that kernels poll at `address` on every step.

    The server raises it on cancellation, and shortly before the deadline. An iterative method then
    returns its best point so far; anything else raises StoppedError.
    """

    def __init__(self) -> None:
        self.flag = np.zeros(2, np.int64)
        self.address: int = self.flag.ctypes.data

    def request(self) -> None:
        self.flag[0] = 1

    @property
    def final(self) -> "Stop":
        """For the work that rounds off a stopped answer. It is raised when no time is left, or nobody listens."""
        final = Stop()
        final.flag = self.flag[-1:]
        final.address = self.address + self.flag.nbytes - final.flag.nbytes
        return final

    def insist(self) -> None:
        """Raises this Stop and its final one."""
        self.flag.fill(1)

    @property
    def requested(self) -> bool:
        return bool(self.flag[0])

    def check(self) -> None:
        if self.requested:
            raise StoppedError
