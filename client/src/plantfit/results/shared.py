"""The parts that the results of several RPCs have in common."""

from functools import cached_property

from plantfit.errors import suggestion
from plantfit.matrix import Entries
from plantfit.results.base import Named, Result
from plantfit.text import counted, printable, table
from plantfit.v1 import estimate_pb2, solver_pb2, trajectory_pb2, warning_pb2

TIME_DIGITS = 12


class Estimate(Result, shows=estimate_pb2.Estimate):
    """A quantity in the user's units. If undetermined, its errors are infinite. Only a fit has half-widths."""

    name: str
    value: float
    standard_error: float
    lower: float
    upper: float
    independent_half_width: float | None
    dependent_half_width: float | None


class Matrix(Result, shows=estimate_pb2.Matrix):
    """A square matrix. `matrix["k1", "k2"]` and `matrix[0, 1]` are entries."""

    names: list[str]

    @cached_property
    def values(self) -> list[float]:
        """Every entry, row after row, even of a matrix that came in parts."""
        return self._entries.whole()

    @cached_property
    def _entries(self) -> Entries:
        return Entries(self.proto)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @property
    def rows(self) -> list[list[float]]:
        size = len(self.names)
        return [self.values[row * size : (row + 1) * size] for row in range(size)]

    def __getitem__(self, index: tuple[int | str, int | str]) -> float:
        return self._entries.at(*map(self._position, index))

    def summary(self) -> str:
        rows = zip(self.names, self.rows, strict=True)
        return table(["", *self.names], ([name, *row] for name, row in rows))

    def _position(self, index: int | str) -> int:
        if not isinstance(index, str):
            return range(len(self.names))[index]
        if index not in self._positions:
            raise KeyError(f"there is no {index!r}{suggestion(index, self.names)}")
        return self._positions[index]


class Sensitivity(Result, shows=trajectory_pb2.Sensitivity):
    """The derivative of a series by one parameter."""

    parameter: str
    values: list[float]


class Series(Result, shows=trajectory_pb2.Series):
    """One state or output over the times of a trajectory."""

    name: str
    values: list[float]
    sensitivities: Named[Sensitivity]
    standard_errors: list[float]
    confidence_lower: list[float]
    confidence_upper: list[float]
    prediction_lower: list[float]
    prediction_upper: list[float]


class Trajectory(Result, shows=trajectory_pb2.Trajectory):
    """The states and outputs of one experiment. `trajectory["C"]` are the values of C."""

    experiment: str
    times: list[float]
    series: Named[Series]

    def __getitem__(self, name: str) -> list[float]:
        return self.series[name].values

    def summary(self) -> str:
        columns = {}
        for series in self.series:
            columns[series.name] = series.values
            for edges, label in ((series.confidence_upper, "+/-"), (series.prediction_upper, "+/- new")):
                if edges:
                    reaches = zip(edges, series.values, strict=True)
                    columns[f"{series.name} {label}"] = [edge - value for edge, value in reaches]
        for series in self.series:
            for slope in series.sensitivities:
                columns[f"d{series.name}/d{slope.parameter}"] = slope.values
        times = [f"{time:.{TIME_DIGITS}g}" for time in self.times]
        rows = zip(times, *columns.values(), strict=True)
        return f"Experiment {printable(self.experiment)}\n{table(['t', *columns], rows, labels=0)}"


class Finding(Result, shows=warning_pb2.Warning):
    """A warning: something that the reader of a result should know."""

    kind: str
    message: str
    names: list[str]


class Work(Result, shows=solver_pb2.Work):
    """What a call cost."""

    compilations: int
    iterations: int
    evaluations: int
    failed_evaluations: int
    steps: int
    rejected_steps: int
    rate_evaluations: int
    factorisations: int
    switches: int

    def summary(self) -> str:
        counts = {
            "iteration": self.iterations,
            "evaluation": self.evaluations,
            "failed evaluation": self.failed_evaluations,
            "integration step": self.steps,
            "compilation": self.compilations,
        }
        return ", ".join(counted(count, noun) for noun, count in counts.items() if count) or "none"
