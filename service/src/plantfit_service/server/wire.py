"""Between bytes and messages. Left to gRPC, a failure here would reach the caller without its cause."""

from google.protobuf.message import DecodeError, Message

from plantfit_service.errors import InputError
from plantfit_service.server.limits import Limits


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
    return request


def encode(response: Message, limits: Limits) -> bytes:
    payload = response.SerializeToString()
    limits.check_response(len(payload))
    return payload
