"""The analyses within the result of Assess."""

from plantfit.results.base import Named, Result
from plantfit.text import number, paragraphs, printable, table
from plantfit.v1 import assess_pb2

DIGITS = 4


class Bias(Result, shows=assess_pb2.Bias):
    """Box's bias of one estimate, in the user's units and in standard errors."""

    name: str
    bias: float
    standardised: float


class Curvature(Result, shows=assess_pb2.Curvature):
    """Bates and Watts' relative curvatures. Below the threshold the linearised intervals hold."""

    max_intrinsic: float
    max_parameter_effects: float
    rms_intrinsic: float
    rms_parameter_effects: float
    threshold: float
    reparametrise: list[str]
    biases: Named[Bias]

    def summary(self) -> str:
        kinds = {
            "intrinsic": (self.max_intrinsic, self.rms_intrinsic, self.threshold),
            "parameter effects": (self.max_parameter_effects, self.rms_parameter_effects, self.threshold),
        }
        rows = ([kind, *(number(value, DIGITS) for value in values)] for kind, values in kinds.items())
        biases = ([each.name, number(each.bias, DIGITS), number(each.standardised, 2)] for each in self.biases)
        return paragraphs(
            table(["curvature", "maximum", "rms", "threshold"], rows),
            table(["parameter", "Box's bias", "in std. errors"], biases),
        )


class Ray(Result, shows=assess_pb2.Ray):
    """Where a line from the estimates meets the ellipsoid, and the true contour."""

    ellipsoid: list[float]
    contour: list[float]
    ratio: float


class LevelSet(Result, shows=assess_pb2.LevelSet):
    """The true contour against the ellipsoid. `mu` and `omega` are 0 for a linear model."""

    mu: float
    omega: float
    rays: Named[Ray]
    cut_rays: int

    def summary(self) -> str:
        ratios = [ray.ratio for ray in self.rays]
        rows = [
            ("mu", number(self.mu, DIGITS)),
            ("omega", number(self.omega, DIGITS)),
            ("contour / ellipsoid", f"{number(min(ratios), 3)} to {number(max(ratios), 3)}"),
            ("rays", f"{len(ratios)}, and {self.cut_rays} cut short"),
        ]
        return f"Level set\n{table([], rows, labels=2)}"


class Grid(Result, shows=assess_pb2.Grid):
    """The criterion over two parameters. Each table has a row for each of `y_values`."""

    x: str
    y: str
    x_values: list[float]
    y_values: list[float]
    profiled: list[float]
    sliced: list[float]
    linearised: list[float]
    level: float

    def summary(self) -> str:
        marks = [
            ".o+#"[2 * (true <= self.level) + (linear <= self.level)]
            for true, linear in zip(self.profiled, self.linearised, strict=True)
        ]
        width = len(self.x_values)
        rows = [" ".join(marks[first : first + width]) for first in range(0, len(marks), width)]
        across, up = (
            f"{printable(name)} from {number(values[0], DIGITS)} to {number(values[-1], DIGITS)}"
            for name, values in ((self.x, self.x_values), (self.y, self.y_values))
        )
        legend = "# in the confidence region and its ellipse, + in the region only, o in the ellipse only"
        return "\n".join([f"Across: {across}. Up: {up}.", *rows[::-1], legend])


class Profile(Result, shows=assess_pb2.Profile):
    """A profile likelihood interval. Each end is "closed", "bound", "open" or "unknown"."""

    name: str
    lower: float
    upper: float
    lower_end: str
    upper_end: str
    values: list[float]
    statistics: list[float]
    level: float


class BetterOptimum(Result, shows=assess_pb2.BetterOptimum):
    """A point that fits better than the estimates."""

    criterion: float
    estimates: dict[str, float]

    def summary(self) -> str:
        return f"A BETTER FIT, with a criterion of {number(self.criterion)}\n{table([], self.estimates.items())}"


class Distribution(Result, shows=assess_pb2.Distribution):
    """The refits or the draws of one quantity."""

    name: str
    mean: float
    median: float
    standard_deviation: float
    lower: float
    upper: float
    monte_carlo_error: float
    bias: float | None
    r_hat: float | None
    effective_sample_size: float | None
    draws: list[float]


class Bootstrap(Result, shows=assess_pb2.Bootstrap):
    """Refits to data that are simulated from the fit."""

    refits: int
    failed_refits: int
    parameters: Named[Distribution]

    def summary(self) -> str:
        rows = (
            [
                each.name,
                *(
                    number(value or 0.0, DIGITS)
                    for value in (each.bias, each.monte_carlo_error, each.standard_deviation)
                ),
                each.lower,
                each.upper,
            ]
            for each in self.parameters
        )
        header = ["parameter", "bias", "its error", "std. deviation", "lower", "upper"]
        return f"Bootstrap: {self.refits} refits, of which {self.failed_refits} failed\n{table(header, rows)}"


class Posterior(Result, shows=assess_pb2.Posterior):
    """Markov chains under the likelihood, the priors, the bounds and the constraints."""

    chains: int
    draws: int
    parameters: Named[Distribution]

    def summary(self) -> str:
        rows = (
            [
                each.name,
                each.median,
                number(each.standard_deviation, DIGITS),
                each.lower,
                each.upper,
                each.r_hat and f"{each.r_hat:.3f}",
                each.effective_sample_size and round(each.effective_sample_size),
            ]
            for each in self.parameters
        )
        header = ["parameter", "median", "std. deviation", "lower", "upper", "R-hat", "effective draws"]
        return f"Posterior: {self.draws} draws in {self.chains} chains\n{table(header, rows)}"


class Score(Result, shows=assess_pb2.Score):
    """How well one measured name is predicted in an experiment that was left out of the fit."""

    experiment: str
    name: str
    measurements: int
    rms_error: float
    mean_error: float
    coverage: float
    p_value: float


class Influence(Result, shows=assess_pb2.Influence):
    """How strongly a state or output depends on a parameter, over one experiment."""

    experiment: str
    name: str
    parameter: str
    relative: float
    weighted: float | None
    signal_to_noise: float | None
