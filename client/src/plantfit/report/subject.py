"""What a report is drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from plantfit.client import Client
from plantfit.problem import Problem


@dataclass(frozen=True)
class Subject:
    """A result and, where they are at hand, its problems and a client to compute smooth curves with."""

    result: Any
    problems: list[Problem]
    client: Client | None = None
    timeout: float | None = None
    named: Mapping[str, Problem] | None = None  # the candidates, if the user named them
    remarks: list[str] = field(default_factory=list)  # on what could not be drawn

    @property
    def problem(self) -> Problem | None:
        return self.problems[0] if len(self.problems) == 1 else None
