"""A simulated reactor behind an OPC UA server on loopback. Its jacket fouls, and its thermometer sometimes fails."""

import argparse
import asyncio
import itertools
import logging
import math
import random
from datetime import UTC, datetime, timedelta

from asyncua import Server, ua

SCAN = 0.05  # minutes of the plant's time
SUBSTEPS = 200
FOULING_SCAN = 60
RESULTS = ("UA", "UA.error", "c", "c.error", "time")


def advance(c: float, temperature: float, transfer: float, coolant: float) -> tuple[float, float]:
    """One scan, in short Euler steps."""
    for _ in range(SUBSTEPS):
        r = 7.2e10 * math.exp(-8750 / temperature) * c
        c += SCAN / SUBSTEPS * (1 - c - r)
        temperature += SCAN / SUBSTEPS * (350 - temperature + 209 * r + transfer * (coolant - temperature))
    return c, temperature


async def run(port: int, seconds: float) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space = await server.register_namespace("urn:plantfit:reactor")
    reactor = await server.nodes.objects.add_object(space, "reactor")
    tags = {}
    for name in ("T", "Tc", "true.UA", "true.c", *(f"estimate.{each}" for each in RESULTS)):
        tags[name] = await reactor.add_variable(ua.NodeId(name, space), name, math.nan)
        await tags[name].set_writable(name.startswith("estimate."))

    noise, began, (c, temperature) = random.Random(0), datetime.now(UTC), (0.95, 314.0)
    async with server:
        print(f"serving on opc.tcp://127.0.0.1:{server.bserver.port}", flush=True)
        for scan in itertools.count():
            transfer, coolant = 2.0 if scan < FOULING_SCAN else 1.4, 275.0 + 4 * (scan // 25 % 2)
            values = {"T": noise.gauss(temperature, 0.1), "Tc": coolant, "true.UA": transfer, "true.c": c}
            for name, value in values.items():
                failed = name == "T" and scan % 17 == 16
                status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if failed else ua.StatusCodes.Good)
                stamp = began + timedelta(minutes=SCAN * scan)
                await tags[name].write_value(ua.DataValue(ua.Variant(value), status, SourceTimestamp=stamp))
            await asyncio.sleep(seconds)
            c, temperature = advance(c, temperature, transfer, coolant)


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=4840, help="0 takes a free one")
    parser.add_argument("--seconds", type=float, default=0.2, help="the real time that each scan takes")
    arguments = parser.parse_args()
    asyncio.run(run(arguments.port, arguments.seconds))
