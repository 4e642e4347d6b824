"""Rows of data, sorted by which responses they hold. Noise is correlated within a row, and never between rows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.spec import Floats, Indices


class Pattern(NamedTuple):
    names: Indices  # [response], into the measured names
    places: Indices  # [row, response], into the measurements

    def part_of(self, matrix: Floats) -> Floats:
        return matrix[self.names[:, None], self.names]


def find_patterns(problem: Problem) -> list[Pattern]:
    measurements = problem.measurements
    places = np.full((measurements.row_of.max() + 1, len(measurements.names)), -1)
    places[measurements.row_of, measurements.name_of] = np.arange(len(measurements))
    if len(lost := np.setdiff1d(np.arange(len(measurements)), places)):
        experiment, name = measurements.locate(lost[0])
        cause = "has two values in one row, so their correlation is undefined; give each its own row"
        raise InputError(f"experiments.{problem.experiments[experiment].name}.data.{name}", cause)
    kinds, kind_of = np.unique(places >= 0, axis=0, return_inverse=True)
    return [Pattern(np.flatnonzero(kind), places[kind_of.ravel() == k][:, kind]) for k, kind in enumerate(kinds)]


def known_correlation(problem: Problem) -> Floats:
    """[name, name], over the measured names."""
    return correlation_matrix(problem.correlations, problem.measurements.names)


def correlation_matrix(pairs: Mapping[tuple[str, str], float], names: Sequence[str]) -> Floats:
    """[name, name], from the correlations of some pairs of names, in either order."""
    matrix = np.array([[pairs.get((a, b), pairs.get((b, a), float(a == b))) for b in names] for a in names])
    if np.linalg.eigvalsh(matrix)[0] < 1e-12:
        cause = f"the correlations of {', '.join(names)} cannot all hold: their matrix is not positive definite"
        raise InputError("noise", cause)
    return matrix


class Whitening:
    """Multiplies each row's residuals by L^-1, for their covariance L L'. Raises LinAlgError if that is singular."""

    def __init__(self, patterns: list[Pattern], covariance: Floats) -> None:
        self.patterns = patterns
        self.roots = [np.asarray(np.linalg.cholesky(pattern.part_of(covariance)), float) for pattern in patterns]
        self.inverses = [np.asarray(np.linalg.inv(root), float) for root in self.roots]
        self.log_determinant = 2 * sum(
            len(pattern.places) * float(np.log(root.diagonal()).sum())
            for pattern, root in zip(patterns, self.roots, strict=True)
        )

    def __call__(self, table: Floats) -> Floats:
        return self._multiply(self.inverses, table)

    def colour(self, white: Floats) -> Floats:
        """The reverse, for one vector."""
        return self._multiply(self.roots, white[:, None])[:, 0]

    def gains(self) -> Floats:
        """By how much an error of each measurement's residual is magnified."""
        gains = np.empty(sum(pattern.places.size for pattern in self.patterns))
        for pattern, inverse in zip(self.patterns, self.inverses, strict=True):
            gains[pattern.places] = np.linalg.norm(inverse, axis=0)
        return gains

    def _multiply(self, matrices: list[Floats], table: Floats) -> Floats:
        result = np.empty_like(table)
        for pattern, matrix in zip(self.patterns, matrices, strict=True):
            result[pattern.places] = matrix @ table[pattern.places]
        return result
