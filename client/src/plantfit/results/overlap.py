"""The overlap of a model with the data."""

from plantfit.results.base import Named, Result
from plantfit.text import paragraphs, table
from plantfit.v1 import overlap_pb2


class ParameterSpread(Result, shows=overlap_pb2.ParameterSpread):
    """The normal distribution of a parameter, or of its logarithm."""

    name: str
    mean: float
    spread: float
    scale: str


class OverlapEstimate(Result, shows=overlap_pb2.OverlapEstimate):
    """A distribution of the parameters, and its overlap with the data."""

    total: float
    converged: bool
    parameters: Named[ParameterSpread]
    responses: Named[Result]
    times: Named[Result]
    bands: Named[Result]
    sum_of_squares: float
    failed_draws: int


class Overlap(Result, shows=overlap_pb2.Overlap):
    """The linear overlap at its maximum, the nonlinear one there, and the nonlinear one at its own maximum."""

    linear: OverlapEstimate
    sampled: OverlapEstimate | None
    optimised: OverlapEstimate | None

    def summary(self) -> str:
        kinds = {field.name: getattr(self, field.name) for field, _ in self.proto.ListFields()}
        header = ["overlap", "total", *(each.name for each in self.linear.responses), "sum of squares of the average"]
        rows = (
            [kind, f"{each.total:.1%}", *(f"{part.overlap:.1%}" for part in each.responses), each.sum_of_squares]
            for kind, each in kinds.items()
        )
        searches = {kind: each.parameters for kind, each in kinds.items() if kind != "sampled"}
        titles = [f"{what} ({kind})" for kind in searches for what in ("mean", "spread")]
        spreads = (
            [_label(row[0]), *(x for one in row for x in (one.mean, one.spread))]
            for row in zip(*searches.values(), strict=True)
        )
        return paragraphs(table(header, rows), table(["parameter", *titles], spreads))


def _label(parameter: ParameterSpread) -> str:
    return f"{parameter.name} (spread of ln)" if parameter.scale == "log" else parameter.name
