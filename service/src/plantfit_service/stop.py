"""The signal that ends a computation early."""

import ctypes

from plantfit_service.errors import StoppedError

_Flags = ctypes.c_int64 * 2  # a Stop's own, and that of its final one


class Stop:
    """A flag that any thread may raise, and that kernels poll at `address` on every step.

    The server raises it on cancellation, and shortly before the deadline. An iterative method then
    returns its best point so far; anything else raises StoppedError.
    """

    def __init__(self) -> None:
        self._flags, self._place = _Flags(), 0
        self.address = ctypes.addressof(self._flags)

    def request(self) -> None:
        self._flags[self._place] = 1

    @property
    def final(self) -> "Stop":
        """For the work that rounds off a stopped answer. It is raised when no time is left, or nobody listens."""
        final = Stop()
        final._flags, final._place, final.address = self._flags, 1, ctypes.addressof(self._flags) + 8
        return final

    def insist(self) -> None:
        """Raises this Stop and its final one."""
        self._flags[self._place] = self._flags[1] = 1

    @property
    def requested(self) -> bool:
        return self._flags[self._place] != 0

    def check(self) -> None:
        if self._flags[self._place]:
            raise StoppedError
