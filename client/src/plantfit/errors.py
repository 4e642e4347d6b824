"""The ways in which a call can fail, each with the command line's exit code."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_UNAVAILABLE = 3
MOST_NAMES_LISTED = 20


class PlantfitError(Exception):
    """Any failure of plantfit. `path` is the problem file concerned, if there is one."""

    exit_code = EXIT_FAILED
    path: Path | None = None

    def __str__(self) -> str:
        message = super().__str__()
        return message if self.path is None else f"{self.path}: {message}"


class InputError(PlantfitError, ValueError):
    """The problem, its data or an argument is wrong. The message names the place and the cause."""

    exit_code = EXIT_BAD_INPUT


class SolveError(PlantfitError):
    """The problem is well formed, but its model cannot be solved at these values."""


class DeadlineError(PlantfitError, TimeoutError):
    """The call ran out of time before it had anything to return."""


class InternalError(PlantfitError):
    """The server failed through a fault of its own."""


class UnavailableError(PlantfitError):
    """The server cannot be used: it is unreachable, busy, not installed, or refuses the caller."""

    exit_code = EXIT_UNAVAILABLE


class DataWarning(UserWarning):
    """Part of the data was left out, such as a column that matches no name of the model."""


class naming:  # noqa: N801 (used as a function, like `contextlib.suppress`)
    """Makes the errors raised inside name a problem file, unless the server is at fault."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def __enter__(self) -> None:
        return

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, PlantfitError) and error.path is None and not isinstance(error, UnavailableError):
            error.path = self._path


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be written: {error.strerror}") from None


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the choice."""
    names, wanted = list(known), str(name).casefold()
    by_letters = {other.casefold(): other for other in names}
    if nearest := get_close_matches(wanted, by_letters, n=1):
        return f"; did you mean {by_letters[nearest[0]]!r}?"
    if 0 < len(names) <= MOST_NAMES_LISTED:
        return f"; expected one of {', '.join(names)}"
    return ""
