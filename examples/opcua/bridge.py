"""Reads a reactor's tags from its OPC UA server, tracks its heat transfer, and writes the estimates back."""

import argparse
import asyncio
import itertools
import logging
import math
import sys
from pathlib import Path

from asyncua import Client, ua

import plantfit

PROBLEM = Path(__file__).with_name("reactor.toml")
# The tag of each name in the model, and those that take each estimate and its standard error.
READ = {"T": "ns=2;s=T", "Tc": "ns=2;s=Tc"}
WRITE = {
    "UA": ("ns=2;s=estimate.UA", "ns=2;s=estimate.UA.error"),
    "c": ("ns=2;s=estimate.c", "ns=2;s=estimate.c.error"),
}
TIME_TAG = "ns=2;s=estimate.time"
SECONDS_PER_UNIT = 60  # the model counts minutes


async def read(plant: Client) -> list[plantfit.Reading]:
    """Each tag with its own time and quality. One that has not changed since the last scan counts only once."""
    found = await plant.read_attributes([plant.get_node(tag) for tag in READ.values()])
    return [
        plantfit.Reading(
            name,
            math.nan if each.Value.Value is None else each.Value.Value,
            time=each.SourceTimestamp.timestamp() / SECONDS_PER_UNIT,
            bad=not each.StatusCode.is_good(),
        )
        for name, each in zip(READ, found, strict=True)
        if each.SourceTimestamp is not None
    ]


async def write(plant: Client, result: plantfit.TrackResult) -> None:
    """An estimate that rests on a failed update, or comes with a lasting misfit, is marked as uncertain."""
    is_sound = result.converged and all(each.kind != "lasting_misfit" for each in result.warnings)
    status = ua.StatusCode(ua.StatusCodes.Good if is_sound else ua.StatusCodes.Uncertain)
    values = {TIME_TAG: result.time}
    for each in result.estimates:
        values |= zip(WRITE.get(each.name, ()), (each.value, each.standard_error), strict=False)
    await plant.write_values(
        [plant.get_node(tag) for tag in values], [ua.DataValue(ua.Variant(each), status) for each in values.values()]
    )


def store(path: Path, state: bytes) -> None:
    """By renaming, so that a crash leaves the old state or the new, and never half of one."""
    draft = path.with_name(f"{path.name}.new")
    draft.write_bytes(state)
    draft.replace(path)


async def run(arguments: argparse.Namespace) -> None:
    problem, path = plantfit.load(PROBLEM), arguments.state
    state = path.read_bytes() if path and path.exists() else None
    service = plantfit.AsyncClient(arguments.server) if arguments.server else plantfit.AsyncClient.embedded()
    async with service, Client(arguments.plant) as plant:
        for _ in range(arguments.scans) if arguments.scans else itertools.count():
            try:
                result = await service.track(problem, readings=await read(plant), state=state, timeout=10)
            except (plantfit.UnavailableError, plantfit.DeadlineError) as error:
                print(f"no update: {error}", file=sys.stderr)  # the state still works, so the next scan tries again
            else:
                state = bytes(result.state)
                if path:
                    store(path, state)
                await write(plant, result)
                shown = [f"{each.name} = {each.value:.4f} +- {each.standard_error:.4f}" for each in result.estimates]
                print(*shown, *result.warning_lines(), sep="  ", flush=True)
            await asyncio.sleep(arguments.seconds)


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", default="opc.tcp://127.0.0.1:4840", help="the OPC UA server")
    parser.add_argument("--server", help="plantfit's HOST:PORT (default: a server in this process)")
    parser.add_argument("--state", type=Path, help="a file that keeps the tracking state through restarts")
    parser.add_argument("--seconds", type=float, default=0.1, help="the pause between scans")
    parser.add_argument("--scans", type=int, help="stop after so many")
    asyncio.run(run(parser.parse_args()))
