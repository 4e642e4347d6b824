"""The results of Track."""

from collections.abc import Iterable
from typing import Self

from plantfit.results.base import Named, Result
from plantfit.results.shared import TIME_DIGITS, Estimate, Finding, Trajectory, Work
from plantfit.results.tables import Row, Table, table_of_list, tables_of
from plantfit.text import counted, paragraphs, table
from plantfit.v1 import track_pb2, tracking_state_pb2


class TrackingState(Result, shows=tracking_state_pb2.TrackingState):
    """What the next update continues from. `bytes(state)` is its stored form."""

    def __bytes__(self) -> bytes:
        return bytes(self.proto.SerializeToString())


class Innovation(Result, shows=track_pb2.Innovation):
    """A measurement against its prediction, and what became of it."""

    name: str
    time: float
    measured: float
    predicted: float
    value: float
    standard_error: float
    sigma: float
    status: str


class TrackResult(Result, shows=track_pb2.TrackResponse):
    """The process as it is now."""

    time: float
    outcome: str
    parameters: Named[Estimate]
    states: Named[Estimate]
    outputs: Named[Estimate]
    innovations: Named[Innovation]
    forecast: Trajectory
    state: TrackingState
    warnings: Named[Finding]
    work: Work
    experiment: str

    @property
    def converged(self) -> bool:
        return self.outcome == "updated"

    @property
    def estimates(self) -> list[Estimate]:
        """The parameters, states and outputs."""
        return [*self.parameters, *self.states, *self.outputs]

    def summary(self) -> str:
        estimates = ([each.name, each.value, each.standard_error, each.lower, each.upper] for each in self.estimates)
        readings = [[each.name, each.status, each.time, each.measured, each.predicted] for each in self.innovations]
        return paragraphs(
            f"t = {self.time:.{TIME_DIGITS}g}: {self.outcome.replace('_', ' ')}",
            table(["", "estimate", "standard error", "lower", "upper"], estimates),
            table(["reading", "status", "t", "measured", "predicted"], readings, labels=2) if readings else "",
            self.forecast.summary() if self.proto.HasField("forecast") else "",
        )

    def tables(self) -> dict[str, Table]:
        tables = tables_of(self.proto)
        return {name: each for name, each in tables.items() if name != "state" and not name.startswith("state_")}


class TrackHistory(Result, shows=track_pb2.TrackHistory):
    """A series of updates, to tabulate or to save."""

    updates: Named[TrackResult]

    @classmethod
    def of(cls, results: Iterable[TrackResult]) -> Self:
        """Only the last keeps its state."""
        history, last = track_pb2.TrackHistory(), None
        for result in results:
            last = result.proto
            history.updates.add(**{field.name: value for field, value in last.ListFields() if field.name != "state"})
        if last is not None:
            history.updates[-1].state.CopyFrom(last.state)
        return cls(history)

    def summary(self) -> str:
        last = self.updates[-1].summary() if self.updates else ""
        return paragraphs(counted(len(self.updates), "update"), last)

    def tables(self) -> dict[str, Table]:
        """`estimates` has one row for each update, laid out as data files are."""
        records: dict[str, list[Row]] = {"estimates": [], "innovations": [], "warnings": []}
        for update in self.updates:
            place: Row = {"experiment": update.experiment, "t": update.time}
            row = {"t": update.time, "update.experiment": update.experiment, "update.outcome": update.outcome}
            for each in update.estimates:
                row |= {each.name: each.value, f"{each.name}.standard_error": each.standard_error}
            records["estimates"].append(row)
            for name in ("innovations", "warnings"):
                if entries := getattr(update.proto, name):
                    found = table_of_list(list(entries))
                    records[name] += [place | dict(zip(found.header, cells, strict=True)) for cells in found.rows]
        return {name: Table.of(rows) for name, rows in records.items() if rows}
