"""What a caller is told when a call fails."""

from grpc import StatusCode
from numpy.linalg import LinAlgError

from plantfit_service.errors import InputError, SolveError, StoppedError

# Details travel as metadata, at up to three bytes for one, and gRPC drops metadata over 8 KB.
_MAX_DETAILS_BYTES = 2000


class LimitError(Exception):
    """The request is well formed, but asks for more than this server gives. The text names the limit."""


def status_of(error: Exception) -> tuple[StatusCode, str]:
    """The status code and its details. The text of an unforeseen error never reaches the caller."""
    match error:
        case InputError():
            return StatusCode.INVALID_ARGUMENT, _shortened(str(error))
        case SolveError():
            return StatusCode.FAILED_PRECONDITION, _shortened(str(error))
        case LinAlgError():
            cause = "a matrix of this problem is singular or overflows; check the size of its times, data and values"
            return StatusCode.FAILED_PRECONDITION, cause
        case LimitError():
            return StatusCode.RESOURCE_EXHAUSTED, _shortened(str(error))
        case MemoryError():
            return StatusCode.RESOURCE_EXHAUSTED, "the server has too little memory for this request"
        case StoppedError():
            # A caller who cancelled no longer listens, so only the deadline needs words.
            return StatusCode.DEADLINE_EXCEEDED, "the deadline came before there was a result; allow more time"
        case _:
            return StatusCode.INTERNAL, "the server failed, through no fault of the request; its log has the cause"


def _shortened(text: str) -> str:
    """Cuts from the middle, since a message begins with the place and ends with the remedy."""
    encoded = text.encode(errors="replace")
    if len(encoded) > _MAX_DETAILS_BYTES:
        half = _MAX_DETAILS_BYTES // 2
        encoded = encoded[:half] + b" ... " + encoded[-half:]
    return encoded.decode(errors="ignore")
