"""Requests and checks that the server's tests share."""

import grpc
import pytest

from plantfit.v1.simulate_pb2 import SimulateRequest


def connect(address):
    return grpc.insecure_channel(address, [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)])


def refusal(method, request, code=grpc.StatusCode.INVALID_ARGUMENT, timeout=60):
    """The details of the error that the call must end with."""
    with pytest.raises(grpc.RpcError) as caught:
        method(request, timeout=timeout)
    assert caught.value.code() == code, caught.value.details()
    return caught.value.details()


def decay(state="level", k=0.5, **changes):
    """The model level' = feed - k level, level(0) = 1, with feed = 0."""
    return {
        "parameters": [{"name": "k", "value": k}],
        "inputs": [{"name": "feed", "values": [0]}],
        "states": [{"name": state, "rate": f"feed - k*{state}", "initial": "1"}],
    } | changes


def endless():
    """A simulation of far more oscillations than any test waits for."""
    states = [{"name": "x", "rate": "v", "initial": "1"}, {"name": "v", "rate": "-x + sin(2*t)", "initial": "0"}]
    return SimulateRequest(model={"states": states}, times=[1e8], solver={"max_steps": 4_000_000_000})
