"""How a long computation says how far it has come."""

from collections.abc import Callable

from plantfit_service.frozen import frozen


@frozen()
class Progress:
    """`done` of the `total` steps of a stage; a total of 0 is unknown."""

    stage: str
    done: int
    total: int = 0
    criterion: float | None = None


Report = Callable[[Progress], None]  # any thread may call it


def silent(_: Progress) -> None:
    """The Report for a caller who does not listen."""
