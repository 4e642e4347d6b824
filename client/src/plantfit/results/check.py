"""The result of CheckModel."""

from plantfit.results.base import Named, Result
from plantfit.results.shared import Finding, Work
from plantfit.text import paragraphs, table
from plantfit.v1 import check_pb2


class CheckResult(Result, shows=check_pb2.CheckModelResponse):
    """What a well-formed problem consists of."""

    differential_states: list[str]
    algebraic_states: list[str]
    outputs: list[str]
    inputs: list[str]
    estimated_parameters: list[str]
    experiments: list[str]
    measurements: int
    warnings: Named[Finding]
    work: Work

    def summary(self) -> str:
        rows = [
            (name.replace("_", " "), getattr(self, name) or "none")
            for name in self._fields()
            if name not in ("warnings", "work")
        ]
        return paragraphs("The problem is well formed.", table([], rows, labels=2))
