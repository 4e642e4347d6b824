"""The tracking state: portable, stable, bounded, and refused when it is not what a server wrote."""

import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
from google.protobuf import json_format
from pytest import approx

import plantfit
from plantfit import Tracker
from plantfit.v1.tracking_state_pb2 import TrackingState
from plantfit_service.server.mapping import tracking_state
from tests.benchmarks.serving import remote_client
from tests.findings import kinds
from tests.tracking import linear, reactor
from tests.tracking.linear import filtered, follow, numbers

STORED = Path(__file__).parents[1] / "stored"
ROWS = linear.simulate(25)


@pytest.fixture(scope="module")
def state(client):
    return bytes(follow(Tracker(client, linear.problem(horizon=4)), ROWS[:20]).state)


def without_compilations(result):
    result.proto.work.compilations = 0
    return result.proto.SerializeToString()


def test_alternating_between_two_servers_one_of_them_restarted_changes_no_number(client):
    problem = reactor.problem(noise=False, track={"forecast": [0.5]})
    record = reactor.simulate(np.where(np.arange(60) < 35, 2, 1.4))
    alone = reactor.follow(Tracker(client, problem), record, seed=0)
    assert any("jump" in kinds(each) for each in alone)
    stored = None
    for part in (range(30), range(30, 60)):
        with remote_client() as other:
            for k in part:
                readings = {"Tc": record[1][k], "T": alone[k].innovations[0].measured}
                result = (other if k % 2 else client).track(problem, alone[k].time, readings, state=stored)
                assert without_compilations(result) == without_compilations(alone[k])
                stored = bytes(result.state)


def test_repeating_a_call_gives_the_same_reply_also_through_json_and_asyncio(client, state):
    async def ask():
        async with plantfit.AsyncClient(client.address) as other:
            return await other.track(linear.problem(), *ROWS[20], state=through_json)

    through_json = json_format.Parse(json_format.MessageToJson(TrackingState.FromString(state)), TrackingState())
    first, second = (client.track(linear.problem(), *ROWS[20], state=state) for _ in range(2))
    assert first == second == asyncio.run(ask())


def test_a_stored_state_of_version_1_resumes(client):
    """The file holds 20 of the stored rows. Never write it again: every release must read it as it is."""
    stored = json.loads((STORED / "tracking-state-1.json").read_text(encoding="utf-8"))
    tracker = Tracker(client, linear.problem(), state=json_format.ParseDict(stored["state"], TrackingState()))
    assert numbers(follow(tracker, stored["rows"][20:])) == approx(filtered(stored["rows"]).numbers, abs=1e-6)


def test_the_state_does_not_grow_and_follows_a_new_horizon(client):
    tracker, sizes = Tracker(client, linear.problem(horizon=4)), []
    for row in (rows := linear.simulate(100)):
        tracker.update(*row)
        sizes.append(len(tracker.state))
    assert max(sizes) <= sizes[10] + 2 * 2 * 9  # two sums for each sensor, which take no room while they are zero
    result = tracker.update(rows[-1][0] + 1, horizon=2)
    assert len(result.state.times) == 2
    assert numbers(result) == approx(filtered([*rows, (result.time, {})]).numbers, abs=1e-6)


def test_damage_anywhere_is_refused(client, state):
    flipped = [bytes([*state[:k], state[k] ^ 1 << k % 8, *state[k + 1 :]]) for k in range(0, len(state), 5)]
    for damaged in (b"", state[:-9], state[: len(state) // 2], *flipped):
        with pytest.raises(plantfit.InputError, match=r"damaged|needs an upgrade"):
            client.track(linear.problem(), 100, state=damaged)


@pytest.mark.parametrize(
    "forge", [lambda s: s.points.pop(), lambda s: s.times.reverse(), lambda s: s.noise.__setitem__(0, np.nan)]
)
def test_a_right_checksum_does_not_pass_wrong_numbers(client, state, forge):
    message = TrackingState.FromString(state)
    forge(message)
    tables = {name: np.array(getattr(message, name)) for name in tracking_state._TABLES}
    message.checksum = tracking_state._checksum(message, tracking_state._numbers(message, tables))
    with pytest.raises(plantfit.InputError, match="its numbers are not those of any update"):
        client.track(linear.problem(), 100, state=message)


def test_a_later_version_is_refused_as_such(client, state):
    message = TrackingState.FromString(state)
    message.version = 2
    with pytest.raises(plantfit.InputError, match="has version 2"):
        client.track(linear.problem(), 100, state=message)


def test_a_state_of_another_model_is_refused_but_values_and_bounds_may_change(client, state):
    changed = linear.problem()
    changed.proto.model.states[1].rate = "0.5*a - 0.31*b"
    for other in (changed, linear.problem(feed={"scale": "log"}), reactor.problem()):
        with pytest.raises(plantfit.InputError, match="belongs to another model"):
            client.track(other, 100, state=state)
    retuned = linear.problem(feed={"value": 5, "lower": 4})
    retuned.proto.model.states[1].rate = "0.5 * a - 0.3 * b"
    assert client.track(retuned, 100, state=state).parameters["feed"].value >= 4
