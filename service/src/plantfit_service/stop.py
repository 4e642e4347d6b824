"""The signal that ends a computation early."""

import numpy as np

from plantfit_service.errors import StoppedError


class Stop:
    """A flag that any thread may raise, and that kernels poll at `address` on every step.

    The server raises it on cancellation, and shortly before the deadline. An iterative method then
    returns its best point so far; anything else raises StoppedError. The little work that rounds off such an
    answer polls `final_address` instead, which is raised when no time is left or nobody listens.
    """

    def __init__(self) -> None:
        self.flag = np.zeros(2, np.int64)
        self.address: int = self.flag.ctypes.data
        self.final_address = self.address + self.flag.itemsize

    def request(self) -> None:
        self.flag[0] = 1

    def insist(self) -> None:
        self.flag.fill(1)

    @property
    def requested(self) -> bool:
        return bool(self.flag[0])

    def check(self) -> None:
        if self.requested:
            raise StoppedError
