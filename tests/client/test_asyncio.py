"""The asyncio client has the blocking client's calls, results and errors, and leaves the event loop free."""

import asyncio
import inspect
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from pytest import approx

import plantfit
from plantfit.v1 import service_pb2


def test_every_rpc_is_a_coroutine_function():
    client = plantfit.AsyncClient("127.0.0.1:1")
    rpcs = service_pb2.DESCRIPTOR.services_by_name["EstimationService"].methods
    for rpc in rpcs:
        [name] = {name for name in dir(client) if rpc.name.lower().startswith(name)}
        assert inspect.iscoroutinefunction(getattr(client, name))
        assert "timeout" in inspect.signature(getattr(client, name)).parameters
        assert not rpc.server_streaming or "progress" in inspect.signature(getattr(client, name)).parameters
    asyncio.run(client.close())


def test_calls_run_together_and_report_on_the_loop(client, decay):
    problem, threads = plantfit.load(decay()), []

    async def progress(_):
        threads.append(threading.current_thread())

    async def main():
        async with plantfit.AsyncClient(client.address) as other:
            with pytest.raises(plantfit.InputError, match=r"problem\.toml: .*'kk'"):
                await other.fit(problem.with_tables(states={"x": {"rate": "-kk*x"}}))
            return await asyncio.gather(other.fit(problem, progress=progress), other.simulate(problem, times=[1]))

    fit, curves = asyncio.run(main())
    assert fit.values == approx({"k": 0.5}, abs=1e-5)
    assert curves.trajectories["batch"]["x"] == approx([0.367879], abs=1e-6)
    assert set(threads) == {threading.current_thread()}


@pytest.mark.parametrize("progress", [None, print], ids=["unary", "streaming"])
def test_cancelling_the_task_cancels_the_call(decay, progress):
    started, ended = threading.Event(), threading.Event()

    def hang(_, context):
        context.add_callback(ended.set)
        started.set()
        ended.wait(20)
        return b""

    handlers = {
        "Fit": grpc.unary_unary_rpc_method_handler(hang),
        "FitStream": grpc.unary_stream_rpc_method_handler(hang),
    }
    server = grpc.server(
        ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler("plantfit.v1.EstimationService", handlers)]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()

    async def main():
        async with plantfit.AsyncClient(f"127.0.0.1:{port}") as client:
            task = asyncio.create_task(client.fit(plantfit.load(decay()), progress=progress))
            assert await asyncio.to_thread(started.wait, 10)
            task.cancel()
            assert await asyncio.to_thread(ended.wait, 10)
            assert task.cancelled()

    try:
        asyncio.run(main())
    finally:
        server.stop(0)
