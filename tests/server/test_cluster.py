"""A server with two Dask workers gives the numbers that threads give."""

import contextlib
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest

from plantfit.v1.assess_pb2 import AssessRequest
from plantfit.v1.fit_pb2 import FitRequest
from plantfit_service.estimation.fit import fit
from plantfit_service.estimation.objective import Objective
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.shipping import Shipper
from plantfit_service.stop import Stop
from tests.server.processes import Served, eventually, free_port, running
from tests.server.samples import PLAIN_METHODS, method_on, problem, requests, slowed

# Without these Dask would look up this machine's public address, and serve pages on every interface.
LOOPBACK_ONLY = ("--host", "127.0.0.1", "--protocol", "tcp", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}}


class Dask:
    def __init__(self, cleanup, folder):
        self._cleanup, self._folder, port = cleanup, folder, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port)
        self.workers = [self.add_worker(), self.add_worker()]
        self.server = cleanup.enter_context(Served("--dask", self.address))
        self.client = cleanup.enter_context(distributed.Client(self.address, set_as_default=False, timeout=60))
        self.wait_for_threads(2)

    def add_worker(self):
        options = ("--nthreads", 1, "--no-nanny", "--preload", "plantfit_service.server.worker")
        return self._start("worker", self.address, *options, "--local-directory", self._folder)

    def wait_for_threads(self, count):
        eventually(lambda: self.server.metric("plantfit_dask_threads") == count, seconds=120)

    def busy_workers(self):
        return sum(self.client.run(lambda dask_worker: dask_worker.state.executing_count > 0).values())

    def _start(self, role, *flags):
        command = (sys.executable, "-m", "dask", role, *flags, *LOOPBACK_ONLY)
        return self._cleanup.enter_context(running(*command, **QUIET))


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with contextlib.ExitStack() as cleanup:
        yield Dask(cleanup, tmp_path_factory.mktemp("dask"))


def numbers(response):
    """A response as text, which tells every bit and makes NaN equal to itself, less what depends on the cache."""
    return [line for line in str(response).splitlines() if "compilations" not in line]


def bootstrap(refits):
    return slowed(AssessRequest(problem=problem(), options={"bootstrap": refits}), 300)


def test_a_problem_and_its_stop_travel_but_raw_addresses_do_not():
    here, there = Stop(), Stop()
    sent = read_problem(FitRequest(problem=problem()).problem, ModelCache())
    arrived, stop = Shipper(there).unpack(Shipper(here).pack((sent, here)))
    assert stop is there
    assert arrived.model.program is not sent.model.program
    assert fit(arrived).values.tolist() == fit(sent).values.tolist()
    with pytest.raises(pickle.PicklingError, match="holds addresses"):
        Shipper(here).pack(Objective(sent).system)


@pytest.mark.study
def test_workers_give_the_numbers_that_threads_give(dask, channel):
    spread = set()
    for name in PLAIN_METHODS:
        for request in requests(name):
            tasks = dask.server.metric("plantfit_dask_tasks_total")
            on_workers, on_threads = (method_on(each, name)(request) for each in (dask.server.channel, channel))
            assert numbers(on_workers) == numbers(on_threads), name
            if dask.server.metric("plantfit_dask_tasks_total") > tasks:
                spread.add(name)
    assert dask.server.metric("plantfit_dask_fallbacks_total") == 0, dask.server.log_text()
    assert spread >= {"Fit", "Assess", "Discriminate"}


@pytest.mark.study
def test_a_deadline_reaches_the_workers_and_keeps_what_they_have_done(dask):
    response = method_on(dask.server.channel, "Assess")(bootstrap(100_000), timeout=6)
    assert 0 < response.bootstrap.refits < 100_000
    eventually(lambda: not dask.busy_workers(), seconds=5)


@pytest.mark.study
def test_the_numbers_stay_when_one_worker_dies_mid_job_and_then_the_scheduler(dask, channel):
    request = bootstrap(200)
    expected = numbers(method_on(channel, "Assess")(request))
    with ThreadPoolExecutor(1) as thread:
        for victim, busy, fallbacks in ((dask.workers[0], 2, False), (dask.scheduler, 1, True)):
            pending = thread.submit(method_on(dask.server.channel, "Assess"), request, timeout=200)
            eventually(lambda busy=busy: dask.busy_workers() == busy)
            victim.kill()
            assert not pending.done()
            assert numbers(pending.result()) == expected
            assert bool(dask.server.metric("plantfit_dask_fallbacks_total")) == fallbacks
    assert all("timestamp" in line for line in dask.server.log())
