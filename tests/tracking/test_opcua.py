"""The OPC UA example, as its README runs it: the plant and the bridge are processes, on loopback."""

import asyncio
import subprocess
import sys
import time
from pathlib import Path

import asyncua
from pytest import approx

from plantfit.v1.tracking_state_pb2 import TrackingState

EXAMPLE = Path(__file__).parents[2] / "examples" / "opcua"
TAGS = ("estimate.UA", "estimate.UA.error", "true.UA", "estimate.c", "estimate.time")


async def read_tags(address):
    async with asyncua.Client(address) as plant:
        found = await plant.read_attributes([plant.get_node(f"ns=2;s={tag}") for tag in TAGS])
    return {tag: each.Value.Value for tag, each in zip(TAGS, found, strict=True)}


def test_the_bridge_writes_back_the_fouling_and_resumes_from_its_file(client, tmp_path):
    stored, command = tmp_path / "state", [sys.executable, EXAMPLE / "plant.py", "--port", "0", "--seconds", "0.04"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as plant:
        try:
            address, began = plant.stdout.readline().split()[-1], time.monotonic()
            assert address.startswith("opc.tcp://127.0.0.1:")
            bridge = [sys.executable, EXAMPLE / "bridge.py", "--plant", address, "--server", client.address]
            bridge += ["--state", stored, "--seconds", "0.02", "--scans", "60"]
            fresh = subprocess.check_output(bridge, timeout=120, text=True)
            first = TrackingState.FromString(stored.read_bytes())
            while asyncio.run(read_tags(address))["true.UA"] != 1.4 and time.monotonic() < began + 60:
                time.sleep(0.2)
            resumed = subprocess.check_output(bridge, timeout=120, text=True)
            tags = asyncio.run(read_tags(address))
        finally:
            plant.terminate()
    assert [each.startswith("UA = 2.0000 +- 1.0000") for each in (fresh, resumed)] == [True, False]
    last = TrackingState.FromString(stored.read_bytes())
    assert tags["estimate.time"] == last.times[-1] > first.times[-1]
    assert tags["estimate.UA"] == approx(1.4, abs=0.1)
    assert 0 < tags["estimate.UA.error"] < 0.1
    assert 0.9 < tags["estimate.c"] < 1
