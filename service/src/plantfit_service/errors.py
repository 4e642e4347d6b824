"""The ways in which a request can fail. The server maps each to one status code."""

from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_SUGGESTED = 200


class InputError(Exception):
    """The request is wrong. `field` is spelled as in a problem file, such as `states.S.rate`."""

    def __init__(self, field: str, cause: str, column: int | None = None) -> None:
        super().__init__(field, cause, column)
        self.field, self.cause, self.column = field, cause, column

    def __str__(self) -> str:
        place = self.field if self.column is None else f"{self.field}, column {self.column}"
        return f"{place}: {self.cause}"


class SolveError(Exception):
    """The request is well formed, but the model cannot be solved at these values."""

    def __init__(self, experiment: str, time: float, cause: str) -> None:
        super().__init__(experiment, time, cause)
        self.experiment, self.time, self.cause = experiment, time, cause

    def __str__(self) -> str:
        return f"experiment {self.experiment!r}, t = {self.time:.9g}: {self.cause}"


class StoppedError(Exception):
    """The call was cancelled, or ran out of time, before it had anything to return."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, if any is near."""
    # Comparing two names takes time as the product of their lengths.
    names = [other for other in known if len(other) <= _LONGEST_SUGGESTED]
    same_letters = [other for other in names if other.casefold() == name.casefold()]
    nearest = same_letters or get_close_matches(name, names, n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
