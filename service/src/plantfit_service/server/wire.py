"""Between bytes and messages. Left to gRPC, a failure here would reach the caller without its cause."""

from google.protobuf.message import DecodeError, Message

from plantfit_service.errors import InputError
from plantfit_service.server.finite import check_finite
from plantfit_service.server.status import LimitError

MAX_MESSAGE_BYTES = 64 * 2**20


def decode(payload: bytes, kind: type[Message]) -> Message:
    try:
        request = kind.FromString(payload)
    except DecodeError:
        raise InputError("request", f"is not a valid {kind.DESCRIPTOR.full_name}") from None
    # An option of a newer client, if ignored, would give the answer to another question.
    size = request.ByteSize()
    request.DiscardUnknownFields()
    if request.ByteSize() != size:
        raise InputError("request", "sets a field that this server does not know; the server needs an upgrade")
    check_finite(request, payload)
    return request


def encode(response: Message) -> bytes:
    payload = response.SerializeToString()
    check_response_size(len(payload))
    return payload


def check_response_size(size: int) -> None:
    """An RPC that can foresee the bytes of its response calls this before it does the work."""
    if size > MAX_MESSAGE_BYTES:
        raise LimitError(
            f"the response would take {size / 2**20:.1f} MiB, and a message is limited to "
            f"{MAX_MESSAGE_BYTES // 2**20} MiB; ask for fewer times or experiments in one call"
        )
