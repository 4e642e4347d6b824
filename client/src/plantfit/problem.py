"""A problem: one model, its experiments, and the options of each call."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from google.protobuf.message import Message

from plantfit.errors import InputError, naming, suggestion
from plantfit.files.layout import PROBLEM_FIELDS, fill_options, read_tables, spelling_for, table_name
from plantfit.files.reading import read_toml
from plantfit.files.scalars import plain, real
from plantfit.text import counted
from plantfit.v1 import problem_pb2

RequestT = TypeVar("RequestT", bound=Message)


class Problem:
    """A problem built in code, from keywords that are the tables of a problem file.

    `proto` is the protobuf Problem that is sent, and `path` the file that it came from, if any.
    """

    proto: problem_pb2.Problem
    path: Path | None

    def __init__(self, path: Path | None = None, /, **tables: Any) -> None:
        self.path = path
        with naming(path):
            self.proto, self._requests = read_tables(tables, path)

    @classmethod
    def from_proto(cls, message: problem_pb2.Problem) -> Self:
        """The problem that a protobuf Problem describes."""
        problem = cls()
        problem.proto.CopyFrom(message)
        return problem

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with other parameter values, named as a fit names them: `k1` or `S0[warm]`."""
        problem = copy.copy(self)
        problem.proto = message = copy.deepcopy(self.proto)
        shared = {parameter.name: parameter for parameter in message.model.parameters}
        local = {
            f"{name}[{experiment.name or position}]": (experiment, name)
            for name, parameter in shared.items()
            if parameter.per_experiment
            for position, experiment in enumerate(message.experiments, start=1)
        }
        for label, given in values.items():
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
        fields = kind.DESCRIPTOR.fields_by_name
        parts = {
            name: self.proto if name == "problem" else getattr(self.proto, name)
            for name in PROBLEM_FIELDS
            if name in fields
        }
        request = kind(**parts)
        if isinstance(table := self._requests.get(table_name(kind.DESCRIPTOR.name)), kind):
            request.MergeFrom(table)
        if given := {key: value for key, value in options.items() if value is not None}:
            fill_options(request, given, spelling_for(self.proto.model, self.path))
        return request

    def __repr__(self) -> str:
        model = self.proto.model
        sizes = (
            counted(len(model.parameters), "parameter"),
            counted(len(model.states), "state"),
            counted(len(self.proto.experiments), "experiment"),
        )
        return f"<Problem{f' {self.path}' if self.path else ''}: {', '.join(sizes)}>"


def load(path: str | os.PathLike[str]) -> Problem:
    """Reads a problem file, and the data files that it points at."""
    file = Path(path)
    with naming(file):
        return Problem(file, **read_toml(file))
