"""No request to any method ends in a crash, a hang or INTERNAL. The server is a process, so that a crash would show."""

import copy
import math
import random
import threading

import grpc
import pytest
from google.protobuf.descriptor import FieldDescriptor
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from plantfit.v1.simulate_pb2 import SimulateRequest
from plantfit_service.errors import InputError
from plantfit_service.model.parser import ELEMENTARY, Form, parse
from plantfit_service.server.listener import SERVICE
from tests.server.calls import refusal
from tests.server.mutations import leaf_of, mutate, paths, spelled, values_for
from tests.server.processes import Served, eventually
from tests.server.samples import METHODS, PLAIN_METHODS, method_on, problem, request_type, requests

REFUSALS = {"INVALID_ARGUMENT", "FAILED_PRECONDITION", "RESOURCE_EXHAUSTED"}
# Earlier replies that a request may carry. They hold NaN for what is unknown.
REPLIES = ("FitResponse", "TrackingState")
SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

ATOMS = ("x", "k", "t", "feed", "pi", "0", "1", "2", "0.5", "17", "1e308", "1e-320")
TOKENS = (*ATOMS, *"+-*/^(),<>= .é", "**", "<=", "if(", "min(", "abs(", "exp(", "sqrt(", "1e999", "9^9^9", "__import__")
SOUP = st.lists(st.sampled_from(TOKENS), max_size=25).map("".join) | st.text(max_size=25)
SENTENCES = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from((*ELEMENTARY, "abs", "-")), inner),
        st.builds("{}({}, {})".format, st.sampled_from(("min", "max")), inner, inner),
        st.builds("if({} {} {}, {}, {})".format, inner, st.sampled_from(("<", ">=")), inner, inner, inner),
    ),
    max_leaves=10,
)


@pytest.fixture(scope="module")
def server():
    """It allows a call a moment, and the tests wait far longer: so a caller who gives up has met a hang."""
    with Served("--default-timeout", 0.15, "--max-memory-mib", 512, "--log-level", "error") as served:
        yield served


def patiently(server, name, payload):
    """Sets no deadline, since that would replace the server's own."""
    replies = server.channel.unary_stream(f"/{SERVICE.full_name}/{name}")(payload)
    give_up = threading.Timer(10, replies.cancel)
    give_up.start()
    try:
        return list(replies)
    finally:
        give_up.cancel()


def fault(server, name, payload):
    """What is wrong with the server's reaction, if anything."""
    try:
        patiently(server, name, payload)
    except grpc.RpcError as failure:
        code, details = failure.code().name, failure.details()
        if code == "INTERNAL":
            [line] = eventually(lambda: [e for e in server.log() if "stack" in e and f"{e['request_id']})" in details])
            return f"{line['error']} at {line['stack'][-3:]}"
        if code not in REFUSALS and "before there was a result" not in details:
            return f"{code}: {details}"
    return None


def mutated(name, changes, chance):
    request = copy.deepcopy(chance.choice(requests(name)))
    for path, value in changes:
        mutate(request, path, value, chance.choice)
    return request


def faults_of(server, name, trials):
    found = {}
    for changes in trials:
        told = ", ".join(f"{spelled(path)} = {value!r}" for path, value in changes)
        if wrong := fault(server, name, mutated(name, changes, random.Random(told)).SerializeToString()):
            found.setdefault(wrong, told)
            assert server.process.poll() is None, told
    return "\n".join(f"{told}: {wrong}" for wrong, told in found.items())


def lies_in(path, *kinds):
    return any(field.message_type and field.message_type.name in kinds for field in path)


def random_trials(name, count, seed=0):
    chance, ways = random.Random(f"{name} {seed}"), list(paths(request_type(name).DESCRIPTOR))
    own = [path for path in ways if not lies_in(path, "Problem", *REPLIES)]
    for _ in range(count):
        chosen = [chance.choice(chance.choice((ways, own or ways))) for _ in range(chance.randint(1, 3))]
        yield [(path, chance.choice(values_for(path))) for path in chosen]


@pytest.mark.parametrize("name", METHODS)
def test_the_samples_are_sound(channel, name):
    assert all(method_on(channel, name)(request, timeout=120).ByteSize() for request in requests(name))


@pytest.mark.parametrize("name", METHODS)
def test_awkward_requests(server, name):
    assert not faults_of(server, name, random_trials(name, 25))
    assert server.metric("plantfit_running_calls") == server.metric("plantfit_reserved_memory_bytes") == 0


def test_a_vanishing_confidence_is_refused(channel):
    request = requests("Assess")[0]
    request.problem.fit.confidence = 5e-324
    assert "fit.confidence" in refusal(method_on(channel, "Assess"), request)


@pytest.mark.study
@pytest.mark.parametrize("name", PLAIN_METHODS)
def test_every_awkward_value_in_every_field(server, name):
    """The problem, which all share, is swept for Fit and sampled for the rest."""
    ways = [path for path in paths(request_type(name).DESCRIPTOR) if name == "Fit" or not lies_in(path, "Problem")]
    sweep = [[(path, value)] for path in ways for value in values_for(path)]
    assert not faults_of(server, name, [*sweep, *random_trials(name, 60, seed=1)])


@pytest.mark.parametrize("name", METHODS)
def test_nan_is_refused_by_field_wherever_it_stands(channel, name):
    ways = [path for path in paths(request_type(name).DESCRIPTOR) if leaf_of(path).type == FieldDescriptor.TYPE_DOUBLE]
    assert ways
    for path in ways:
        if lies_in(path, *REPLIES) or spelled(path) == "readings.value":  # a sensor's NaN counts as a bad reading
            continue
        details = refusal(method_on(channel, name), mutated(name, [(path, math.nan)], random.Random(0)))
        # A model or an experiment that was made on the way to the field may lack something else first.
        is_made = lies_in(path, "Model", "Experiment")
        assert is_made or (path[-1].name in details and "nan" in details), (spelled(path), details)


@pytest.mark.parametrize("name", PLAIN_METHODS)
def test_damaged_bytes(server, name):
    chance, sound = random.Random(name), requests(name)[0].SerializeToString()
    for _ in range(40):
        damaged = bytearray(sound[: chance.choice((len(sound), chance.randrange(1, len(sound))))])
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        assert fault(server, name, bytes(damaged)) is None, damaged


@settings(SEEDED, max_examples=300)
@given(SOUP, st.sampled_from(Form))
def test_the_parser_reads_a_text_or_points_into_it(text, form):
    try:
        terms = parse(text, "field", form).terms
    except InputError as error:
        column = error.column
    else:
        assert sum(1 - term.operands for term in terms) == 1
        column = terms[-1].column
    assert 1 <= column <= len(text) + 1


def try_as_rate(server, text):
    request = SimulateRequest(model=problem(text)["model"], times=[1], sensitivities=True)
    assert fault(server, "Simulate", request.SerializeToString()) is None


@settings(SEEDED, max_examples=80)
@given(SOUP | SENTENCES)
def test_any_text_may_be_sent_as_a_rate(server, text):
    try_as_rate(server, text)


@pytest.mark.study
@settings(SEEDED, max_examples=500)
@given(SENTENCES)
def test_any_sentence_may_be_sent_as_a_rate(server, text):
    try_as_rate(server, text)


@pytest.mark.parametrize(
    "text",
    [
        "-" * 300_000 + "x",
        "x^" * 100_000 + "x",
        "sqrt(" * 999 + "x" + " + x)" * 999,
        "if(x < 1, " * 999 + "x" + ", k)" * 999,
        "9" * 500_000,
        "z" * 500_000,
    ],
    ids=lambda text: text[:10],
)
def test_monstrous_texts(server, text):
    try_as_rate(server, text)
