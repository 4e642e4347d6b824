"""A problem: one model, its experiments, and the options of each call."""

import copy
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from google.protobuf.message import Message

from plantfit.errors import InputError, naming, suggestion
from plantfit.files.layout import PROBLEM_FIELDS, fill_options, read_tables, spelling_for, table_name
from plantfit.files.reading import read_toml
from plantfit.files.scalars import plain, real
from plantfit.files.source import read_options
from plantfit.files.spelling import Spelling
from plantfit.text import counted
from plantfit.v1 import model_pb2, problem_pb2

RequestT = TypeVar("RequestT", bound=Message)


class HasValues(Protocol):
    """A result with estimates."""

    @property
    def values(self) -> Mapping[str, float]: ...


class Problem:
    """A problem built in code, from keywords that are the tables of a problem file.

    `proto` is the protobuf Problem that is sent, and `path` the file that it came from, if any.
    `remarks` say what was left out of its data.
    """

    proto: problem_pb2.Problem
    path: Path | None

    def __init__(self, path: Path | None = None, /, **tables: Any) -> None:
        self.path = path
        self.proto = problem_pb2.Problem(model=model_pb2.Model())
        self._requests: dict[str, Message] = {}
        self._data_options: dict[str, Any] = {}
        self.remarks: list[str] = []
        self._read(tables)

    @classmethod
    def from_proto(cls, message: problem_pb2.Problem) -> Self:
        """The problem that a protobuf Problem describes."""
        problem = cls()
        problem.proto.CopyFrom(message)
        return problem

    def with_tables(self, **tables: Any) -> Self:
        """A copy with these tables laid over its own. A table changes the keys that it has; a list replaces."""
        problem = copy.copy(self)
        problem.proto, problem._requests, problem.remarks = copy.deepcopy((self.proto, self._requests, self.remarks))
        problem._read(tables)
        return problem

    def with_values(self, values: "Mapping[str, float] | HasValues") -> Self:
        """A copy with the estimates of a result, or with values named as a fit names them: `k1` or `S0[warm]`."""
        given_values: Any = values if hasattr(values, "items") else getattr(values, "values", None)
        if not hasattr(given_values, "items"):
            raise InputError(f"expected a fit or values by name, found a {type(values).__name__}")
        problem = copy.copy(self)
        problem.proto = message = copy.deepcopy(self.proto)
        shared = {parameter.name: parameter for parameter in message.model.parameters}
        local = {
            f"{name}[{label}]": (experiment, name)
            for name, parameter in shared.items()
            if parameter.per_experiment
            for label, experiment in zip(experiment_names(message), message.experiments, strict=True)
        }
        for label, given in given_values.items():
            value = real(plain(given), f"parameters.{label}")
            if label in shared:
                shared[label].value = value
            elif label in local:
                experiment, name = local[label]
                experiment.parameters[name] = value
            else:
                hint = suggestion(label, [*shared, *local])
                raise InputError(f"there is no parameter {label!r}{hint}")
        return problem

    def request(self, kind: type[RequestT], **options: Any) -> RequestT:
        """A request for this problem. Options that are not None override the RPC's own table."""
        request, (parts, table_key) = kind(), _parts_of(kind.DESCRIPTOR)
        for name in parts:
            getattr(request, name).MergeFrom(self.proto if name == "problem" else getattr(self.proto, name))
        if isinstance(table := self._requests.get(table_key), kind):
            request.MergeFrom(table)
        if options and (given := {key: value for key, value in options.items() if value is not None}):
            fill_options(request, given, self.spelling())
        return request

    def spelling(self) -> Spelling:
        """Fills messages as this problem's file would: data are matched with its model, under its `[data]`."""
        return spelling_for(self.proto.model, self.path, self._data_options, self.remarks)

    def _read(self, tables: Mapping[str, Any]) -> None:
        with naming(self.path):
            options = tables.get("data", {})
            if not isinstance(options, Mapping) or options.keys() & {"file", "columns", "t"}:
                raise InputError("data: this table says how to read; the data belong to one of the [[experiments]]")
            self._data_options = self._data_options | read_options(options, "data")
            read_tables(tables, self.proto, self._requests, self.spelling())

    def __repr__(self) -> str:
        model = self.proto.model
        sizes = (
            counted(len(model.parameters), "parameter"),
            counted(len(model.states), "state"),
            counted(len(self.proto.experiments), "experiment"),
        )
        return f"<Problem{f' {self.path}' if self.path else ''}: {', '.join(sizes)}>"


@cache
def _parts_of(descriptor: Any) -> tuple[list[str], str]:
    """The fields that a request takes from the problem, and the name of its own table."""
    return [name for name in PROBLEM_FIELDS if name in descriptor.fields_by_name], table_name(descriptor.name)


def experiment_names(problem: problem_pb2.Problem) -> list[str]:
    """The name of each experiment. One without a name is called by its position, from 1."""
    return [each.name or str(position) for position, each in enumerate(problem.experiments, start=1)]


def load(path: str | os.PathLike[str]) -> Problem:
    """Reads a problem file, and the data files that it points at."""
    file = Path(path)
    with naming(file):
        return Problem(file, **read_toml(file))
