"""What a streaming call says while it runs."""

from collections.abc import Callable

from plantfit.results.base import Result
from plantfit.text import number, printable
from plantfit.v1 import progress_pb2


class Progress(Result, shows=progress_pb2.Progress):
    """`done` of the `total` steps of a stage. A total of 0 is unknown."""

    stage: str
    done: int
    total: int
    criterion: float | None

    def summary(self) -> str:
        total = f" of {self.total}" if self.total else ""
        criterion = "" if self.criterion is None else f", criterion {number(self.criterion)}"
        return f"{printable(self.stage)} {self.done}{total}{criterion}"


OnProgress = Callable[[Progress], object]
