"""Whatever the readings, every reply keeps to the bounds and carries a state that the next call accepts."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from plantfit import Problem, Reading, Tracker

PROBLEM = Problem(
    parameters={"k": {"value": 1, "scale": "log", "upper": 3}, "gain": {"value": 1, "lower": 0.5, "upper": 2}},
    inputs={"u": 1},
    states={
        "x": {"initial": 1, "rate": "gain*u - k*x", "positive": True},
        "z": {"guess": 1, "equation": "z^2 = x + u"},
    },
    outputs={"y": "log(x)"},
    noise={"x": 0.01, "z": {"relative": 0.05}},
    solver={"max_steps": 500},
)
VALUES = st.floats(0, 3) | st.sampled_from([0.0, -1.0, 1e-300, 1e9, -1e99, 1e99, 1e308, math.nan])
READINGS = st.builds(
    lambda name, value, lag, bad: (name, value, lag, bad),
    st.sampled_from("xyzu"),
    VALUES,
    st.sampled_from([0, 0, 0, 0.5, 1, 3, 100]),
    st.sampled_from([False, False, False, True]),
)
SCANS = st.tuples(st.sampled_from([0, 1e-9, 1, 1, 1, 1e6]), st.lists(READINGS, max_size=4))


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(SCANS, min_size=5, max_size=20), st.sampled_from([1, 4]), st.sampled_from([5, math.inf]))
def test_the_state_always_works(client, scans, horizon, threshold):
    tracker = Tracker(client, PROBLEM, horizon=horizon, spike_threshold=threshold, forecast=[1])
    now = tracker.update(0).time
    for interval, readings in scans:
        now += interval
        result = tracker.update(now, [Reading(name, value, now - lag, bad=bad) for name, value, lag, bad in readings])
        k, gain = result.parameters
        assert math.isclose(result.time, now)
        assert 0 <= k.value <= 3
        assert 0.5 <= gain.value <= 2
        assert result.states["x"].value >= 0
        assert len(result.innovations) == sum(name != "u" for name, *_ in readings)
    assert len(tracker.update(now + 1).state.times) <= horizon
