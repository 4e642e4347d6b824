"""Sound requests for every method of the contract, for the tests that must hold on all of them."""

import math

from google.protobuf.message_factory import GetMessageClass

from plantfit_service.server.listener import SERVICE

METHODS = [method.name for method in SERVICE.methods]
PLAIN_METHODS = [method.name for method in SERVICE.methods if not method.server_streaming]
TIMES = [0.25 * k for k in range(1, 13)]


def problem(rate="feed - k*x", **changes):
    """y = gain x, x' = -k x, with data simulated at gain = 2 and k = 0.5, and a ripple for noise."""
    values = [2 * math.exp(-0.5 * t) + 0.02 * math.sin(37 * t) for t in TIMES]
    return {
        "model": {
            "parameters": [{"name": "k", "value": 0.7, "lower": 0, "upper": 5}, {"name": "gain", "value": 1.5}],
            "inputs": [{"name": "feed", "values": [0]}],
            "states": [{"name": "x", "rate": rate, "initial": "1"}],
            "outputs": [{"name": "y", "expression": "gain*x"}],
        },
        "experiments": [{"name": "run", "data": {"times": TIMES, "columns": [{"name": "y", "values": values}]}}],
        "noise": [{"name": "y", "sigma": 0.02}],
    } | changes


RIVALS = [{"name": "first", "problem": problem()}, {"name": "second", "problem": problem("feed - k*x^2")}]
ASSESSMENTS = [
    {"curvature": True, "profiles": True, "bootstrap": 40, "bands": True},
    {"level_set": True, "sensitivity_map": True, "derived": [{"name": "half", "expression": "0.693/k"}]},
]
DESIGNS = [
    {"samples": 2, "window": [0, 3]},
    {"samples": 2, "times": [1, 2, 3], "runs": 1, "inputs": [{"name": "feed", "lower": 0, "upper": 1}]},
]
READINGS = [{"name": "y", "time": t, "value": 2 * math.exp(-0.5 * t)} for t in TIMES[:4]]
# Variants of each request's fields, the plainest first. A method that is not listed gets the problem alone.
FIELDS = {
    "Simulate": [{"model": problem()["model"], "experiments": problem()["experiments"], "sensitivities": True}],
    "Fit": [
        {"problem": problem()},
        {"problem": problem(fit={"starts": 4})},
        {"problem": problem(fit={"loss": "LOSS_HUBER"}, priors=[{"name": "k", "value": 0.5, "sigma": 0.1}])},
        {"problem": problem(fit={"method": "FIT_METHOD_MULTIPLE_SHOOTING"})},
        {"problem": problem(fit={"method": "FIT_METHOD_SMOOTHING"})},
    ],
    "Assess": [{"problem": problem(), "options": options} for options in ASSESSMENTS],
    "DesignExperiment": [{"problem": problem(), "options": options} for options in DESIGNS],
    "Discriminate": [
        {"candidates": RIVALS},
        {"candidates": RIVALS, "options": {"split": True, "reduce_all": True, "overlap": {"draws": 256}}},
    ],
    "Track": [
        {"problem": problem(experiments=[{"name": "run"}]), "readings": READINGS, "options": {"drift": {"k": 0.01}}}
    ],
}


def request_type(name):
    return GetMessageClass(SERVICE.methods_by_name[name].input_type)


def requests(name):
    if SERVICE.methods_by_name[name].server_streaming:
        return [request_type(name)(request=inner) for inner in requests(name.removesuffix("Stream"))]
    return [request_type(name)(**fields) for fields in FIELDS.get(name, [{"problem": problem()}])]


def method_on(channel, name):
    """`method(request, timeout=...)` returns the response, or a stream's result."""
    method, path = SERVICE.methods_by_name[name], f"/{SERVICE.full_name}/{name}"
    coding = (request_type(name).SerializeToString, GetMessageClass(method.output_type).FromString)
    if method.server_streaming:
        return lambda request, **options: list(channel.unary_stream(path, *coding)(request, **options))[-1].result
    return channel.unary_unary(path, *coding)


def parts(message, kind):
    """The messages of this kind within a message."""
    if message.DESCRIPTOR.name == kind:
        return [message]
    inner = [(field, value) for field, value in message.ListFields() if field.message_type]
    lists = [value if field.is_repeated else [value] for field, value in inner if not is_map(field)]
    return [part for entries in lists for entry in entries for part in parts(entry, kind)]


def is_map(field):
    return bool(field.message_type) and field.message_type.GetOptions().map_entry


def slowed(request, frequency):
    """The same question, about a model that also has an oscillation to follow."""
    for model in parts(request, "Model"):
        model.states.add(name="u", rate=f"{frequency}*v", initial="1")
        model.states.add(name="v", rate=f"-{frequency}*u", initial="0")
    for holder in parts(request, "Problem") or [request]:
        holder.solver.max_steps = 4_000_000_000
    return request
