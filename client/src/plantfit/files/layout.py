"""Which message each table of a problem file fills.

A table is a field of Model, a field of Problem, or the options of an RPC. The last kind is named
after the first word of its RPC, so `[simulate]` fills SimulateRequest.
"""

import re
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from plantfit.files.data import fill_data
from plantfit.files.prior_fit import fill_prior_fit
from plantfit.files.spelling import Spelling, as_table, keys_of, unknown_key
from plantfit.v1 import experiment_pb2, model_pb2, problem_pb2, service_pb2

# The fields of a request that come from the problem, and not from the RPC's own table.
PROBLEM_FIELDS = ("problem", "model", "experiments", "solver")
# The solver options that an RPC's own table may override.
TOLERANCES = ("rtol", "atol")


def read_tables(
    tables: Mapping[str, Any], problem: problem_pb2.Problem, requests: dict[str, Message], spelling: Spelling
) -> None:
    """Adds the tables to a problem, and to the requests, by table, that hold nothing but their options."""
    model_keys = keys_of(model_pb2.Model.DESCRIPTOR)
    problem_keys = [key for key in keys_of(problem_pb2.Problem.DESCRIPTOR) if key != "model"]
    known = [*model_keys, *problem_keys, *request_tables(), "data"]
    for key in tables:
        if key not in known:
            raise unknown_key(key, key, known)

    # The model goes first, because data columns are matched with its names.
    for message, keys in ((problem.model, model_keys), (problem, problem_keys)):
        for key in filter(tables.__contains__, keys):
            spelling.assign(message, key, tables[key], key)
    for key, kind in request_tables().items():
        if key in tables:
            fill_options(requests.setdefault(key, kind()), tables[key], spelling)


def spelling_for(
    model: model_pb2.Model,
    path: Path | None,
    data_options: Mapping[str, Any] | None = None,
    remarks: list[str] | None = None,
) -> Spelling:
    """The spelling of one problem file, whose data files lie beside it."""
    data = partial(
        fill_data,
        model=model,
        problem_path=path,
        defaults=data_options or {},
        remarks=[] if remarks is None else remarks,
    )
    prior_fit = partial(fill_prior_fit, problem_path=path)
    return Spelling(
        {experiment_pb2.Data.DESCRIPTOR.full_name: data, problem_pb2.PriorFit.DESCRIPTOR.full_name: prior_fit}
    )


def fill_options(request: Any, table: Any, spelling: Spelling) -> None:
    """Fills the request's field `options`, or that named as the table, or else its own fields."""
    name, fields = table_name(request.DESCRIPTOR.name), request.DESCRIPTOR.fields_by_name
    holder = next((getattr(request, key) for key in ("options", name) if key in fields), request)
    own = [key for key in keys_of(holder.DESCRIPTOR) if key not in PROBLEM_FIELDS]
    known = [*own, *TOLERANCES] if "solver" in fields else own
    for key, value in as_table(table, name).items():
        if key not in known:
            raise unknown_key(f"{name}.{key}", key, known)
        if key not in own:
            spelling.assign(request.solver, key, value, f"{name}.{key}")
    spelling.fill(holder, {key: table[key] for key in table if key in own}, name)


@cache
def request_tables() -> dict[str, type[Message]]:
    """The request of each RPC that has options of its own, by the name of its table."""
    tables: dict[str, type[Message]] = {}
    for method in service_pb2.DESCRIPTOR.services_by_name["EstimationService"].methods:
        name = table_name(method.input_type.name)
        has_options = any(field.name not in PROBLEM_FIELDS for field in method.input_type.fields)
        taken = name in problem_pb2.Problem.DESCRIPTOR.fields_by_name
        if has_options and not taken and not method.server_streaming:
            tables.setdefault(name, GetMessageClass(method.input_type))
    return tables


@cache
def table_name(request_name: str) -> str:
    return re.split(r"(?<=.)(?=[A-Z])", request_name)[0].lower()
