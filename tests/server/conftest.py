"""These tests speak protobuf themselves, as a caller in another language would, with no client to check first."""

import pytest

from plantfit.v1.service_pb2_grpc import EstimationServiceStub
from plantfit_service.server import embedded
from tests.server.calls import connect


@pytest.fixture(scope="session")
def listener():
    running = embedded.start()
    yield running
    running.stop()


@pytest.fixture(scope="session")
def channel(listener):
    with connect(listener.address) as opened:
        yield opened


@pytest.fixture(scope="session")
def stub(channel):
    return EstimationServiceStub(channel)
