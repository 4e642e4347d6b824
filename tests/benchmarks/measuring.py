"""Timing and reporting, for all benchmarks."""

import contextlib
import os
import statistics
import time


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def interleaved(calls, budget=1.0, rounds=7):
    """The median time of each named call. They take turns, so that a busy machine slows all alike."""
    repeats = {name: int(budget / rounds / len(calls) / seconds(call)) + 1 for name, call in calls.items()}
    times = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            times[name] += [seconds(call) for _ in range(repeats[name])]
    return {name: statistics.median(each) for name, each in times.items()}


@contextlib.contextmanager
def one_core():
    """Pins this thread, and the threads and processes that it starts, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def duration(value):
    unit, scale = ("us", 1e6) if value < 1e-3 else ("ms", 1e3) if value < 1 else ("s", 1)
    return f"{value * scale:.3g} {unit}"


def report(label, value, unit="", *, at_most=None, at_least=None):
    """Prints a figure, and whether it meets its target."""
    verdict = ""
    if at_most is not None:
        verdict = f"target at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f"target at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"{label:<72}{value:>9.4g} {unit:<6}{verdict}", flush=True)
