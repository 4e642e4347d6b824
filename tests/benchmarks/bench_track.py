"""20,000 updates of the TCLab model with a horizon of 20, through gRPC to another process."""

import time

import numpy as np

import plantfit
from tests.benchmarks.measuring import report, seconds
from tests.benchmarks.problems import find
from tests.benchmarks.serving import remote_client

UPDATES, HORIZON, PART = 20_000, 20, 2_000
PERIOD = 300  # of the heater's sine, in rows


def scans(problem):
    """The real record, and then its last period again and again."""
    data = problem.proto.experiments[0].data
    columns = {column.name: list(column.values) for column in data.columns}
    rows = len(data.times)
    for k in range(UPDATES):
        row = k if k < rows else rows - PERIOD + (k - rows) % PERIOD
        yield data.times[row] + (k - row), {name: values[row] for name, values in columns.items()}


def run():
    problem = find("tclab/sine")
    if problem is None:
        print("skipped: the published cases are not in ../shared/cases")
        return
    times, sizes, trivial, failures = [], [], [], 0
    with remote_client() as client:
        tracker = plantfit.Tracker(client, problem, horizon=HORIZON)
        client.check(tracker.problem)
        for count, (now, readings) in enumerate(scans(problem)):
            began = time.perf_counter()
            result = tracker.update(now, readings)
            times.append(time.perf_counter() - began)
            sizes.append(len(tracker.state))
            failures += not result.converged
            if count % 20 == 0:
                trivial.append(seconds(lambda: client.check(tracker.problem)))
    milliseconds, trivial = 1e3 * np.array(times), np.array(trivial)
    report("an update, median", np.median(milliseconds), "ms")
    report("an update, 99th percentile", np.percentile(milliseconds, 99), "ms", at_most=5)
    report("an update against CheckModel in the same run, medians", np.median(times) / np.median(trivial), "x")
    report("updates that failed or did not converge", failures, at_most=0)
    # Against CheckModel at the same moments, so that a machine that gets busier does not look like growth.
    early, late = np.median(times[PART : 2 * PART]), np.median(times[-PART:])
    slowing = np.median(trivial[-PART // 20 :]) / np.median(trivial[PART // 20 : PART // 10])
    report(f"time of the last {PART} updates against the second {PART}", late / early / slowing, "x", at_most=1.1)
    report("the state", max(sizes), "bytes")
    report(f"its largest size against that in the first {PART} updates", max(sizes) / max(sizes[:PART]), "x", at_most=1)
