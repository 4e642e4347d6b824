"""What the peers share: the model as a graph to translate, weighted residuals, and SciPy's optimisers on top."""

import numpy as np
from scipy.optimize import least_squares

from plantfit_service.model.builder import build
from plantfit_service.model.graph import Kind
from plantfit_service.model.parser import as_number
from plantfit_service.model.structure import initial_fields
from plantfit_service.solver.schedule import inputs_of

RTOL, ATOL = 1e-6, 1e-8


class PeerError(Exception):
    """The peer cannot express the problem, or cannot integrate it here."""


class Trial:
    """One experiment: what a peer must compute, and where each measurement lies in that."""

    def __init__(self, problem, equations, index):
        spec, graph, experiment = problem.model.spec, equations.graph, problem.experiments[index]
        self.start, self.inputs = experiment.start, inputs_of(spec, experiment)
        if any(series.linear for series in self.inputs) or equations.triggers:
            raise PeerError("ramps and events are not translated")
        texts = [experiment.initial.get(state.name, state.initial) for state in spec.states]
        rows = problem.model.program.initial_rows
        self.initial = [equations.initials[rows[x]] if x in rows else graph.number(as_number(x)) for x in texts]
        nodes = [*(graph.variable(Kind.STATE, i) for i in range(len(spec.states))), *equations.outputs]
        self.outputs = [nodes[spec.measurable.index(column.name)] for column in experiment.measurements]
        self.times, sample_of = np.unique(experiment.times, return_inverse=True)
        self.sample = np.concatenate([sample_of[column.rows] for column in experiment.measurements])
        self.output = np.concatenate([[k] * len(column.rows) for k, column in enumerate(experiment.measurements)])
        jumps = np.concatenate([[], *(each.times[1:][np.diff(each.values) != 0] for each in self.inputs)])
        self.edges = np.unique([self.start, *jumps[(jumps > self.start) & (jumps < self.times[-1])], self.times[-1]])

    def levels(self, time):
        return [float(series.at(time)) for series in self.inputs]


class Peer:
    """A subclass gives `predict(point)`: the predictions, and their Jacobian on the search scale."""

    scales_columns = True

    def __init__(self, problem):
        self.problem, self.unknowns, spec = problem, problem.unknowns, problem.model.spec
        if len(self.unknowns.shared) < len(self.unknowns):
            raise PeerError("parameters per experiment are not translated")
        self.equations = build(problem.model.program.structure, initial_fields(spec, problem.experiments))[0]
        self.trials = [Trial(problem, self.equations, index) for index in range(len(problem.experiments))]
        self.measured, self.weights = problem.measurements.values, 1 / problem.measurements.sigmas

    def translate(self, roots, leaf, operate):
        """The roots in a peer's own terms, from `leaf(kind, number)` and `operate(operation, *operands)`."""
        graph, done = self.equations.graph, {}
        for node in graph.below(roots):
            if node in graph.variables:
                done[node] = leaf(*graph.variables[node])
            elif node in graph.numbers:
                done[node] = operate("number", graph.numbers[node])
            else:
                done[node] = operate(graph.operations[node], *(done[each] for each in graph.operands[node]))
        return [done[root] for root in roots]

    def parameters(self, searched, operate):
        """All of the model's parameters, from the peer's symbols for the search variables."""
        values = [operate("number", parameter.value) for parameter in self.problem.model.spec.parameters]
        for index, symbol, is_log in zip(self.unknowns.parameter, searched, self.unknowns.logarithmic, strict=True):
            values[index] = operate("exp", symbol) if is_log else symbol
        return values

    def evaluate(self, point):
        predictions, jacobian = self.predict(point)
        return (predictions - self.measured) * self.weights, jacobian * self.weights[:, None]

    def fit(self):
        latest = {}

        def both(point):
            if (key := point.tobytes()) not in latest:
                latest.clear()
                try:
                    latest[key] = self.evaluate(point)
                except PeerError:
                    latest[key] = np.full(len(self.measured), 1e50), np.zeros((len(self.measured), len(point)))
            return latest[key]

        return self.minimise(lambda point: both(point)[0], jac=lambda point: both(point)[1])

    def minimise(self, residuals, **options):
        """By MINPACK where there are no bounds, dogbox from a start on one, and trf otherwise. Gives the point."""
        unknowns = self.unknowns
        start = unknowns.to_point(unknowns.start)
        with np.errstate(all="ignore"):
            bounds = [
                np.where(unknowns.logarithmic, np.log(np.maximum(x, 0)), x) for x in (unknowns.lower, unknowns.upper)
            ]
        method = "dogbox" if (start == bounds).any() else "trf" if np.isfinite(bounds).any() else "lm"
        scale = "jac" if self.scales_columns else 1.0
        tolerances = {"ftol": 1e-8, "xtol": 1e-8, "gtol": 1e-15, "max_nfev": 2000}
        return least_squares(residuals, start, bounds=bounds, method=method, x_scale=scale, **tolerances, **options).x


def as_text(operation, *operands):
    """An operation in the notation that DiffSL and Python share."""
    if operation == "number":
        return f"({operands[0]!r})".replace("e+", "e")
    if operation in ("+", "-", "*", "/"):
        return f"({operands[0]} {operation} {operands[1]})"
    if operation == "choose":
        raise PeerError("switches are not translated")
    return f"{ {'neg': '-', '^': 'pow'}.get(operation, operation) }({', '.join(operands)})"
