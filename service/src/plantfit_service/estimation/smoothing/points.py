"""The kernel as Python sees it: rows of the compiled function, at chosen times, along the smooths of one basis."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from plantfit_service.estimation.smoothing.assembly import ASSEMBLE, ORDER, Assembly, Depth, Pattern
from plantfit_service.estimation.smoothing.basis import Basis
from plantfit_service.model.spec import Floats, Indices, Input


class Points:
    """Point i has a residual for each row from `row_ranges[i, 0]` up to `row_ranges[i, 1]`.

    The first `kept` points have one row each, and their derivatives are kept. `searched` are the parameters
    to differentiate by; without it, only values can be computed. The attributes are the kernel's own arrays.
    """

    def __init__(
        self,
        pattern: Pattern,
        basis: Basis,
        inputs: Sequence[Input],
        times: Floats,
        row_ranges: Indices,
        kept: int = 0,
        searched: Sequence[int] | None = None,
    ) -> None:
        n, starts = pattern.n, pattern.array("starts")
        first_spline, splines = basis.at(times)
        count, size = int(np.diff(row_ranges).sum()), 0 if searched is None else basis.size
        width = len(searched or ())
        columns = np.full(n + pattern.parameter_count, -1)
        columns[n + np.array(searched or (), int)] = np.arange(width)
        entry_starts = np.concatenate(([0], ORDER * np.diff(starts)[3 * row_ranges[:kept, 0]].cumsum()))
        self.weights, self.targets, self.residuals, self.reaches = np.ones(count), *np.zeros((3, count))
        self.band, self.curvature = np.zeros((2, size, basis.bandwidth))
        self.gradient, self.mixed, self.direct = np.zeros(size), np.zeros((size, width)), np.zeros((kept, width))
        self.scales, self._coefficients = np.ones(n), np.zeros(basis.size)
        shared = ("weights", "targets", "residuals", "reaches", "band", "curvature", "gradient", "mixed", "direct")
        self._job = Assembly(
            pattern=pattern,
            coefficients=self._coefficients,
            slots=basis.slots,
            scales=self.scales,
            variables=len(columns) + 1 + len(inputs) + n,
            columns=columns,
            column_count=width,
            points=len(times),
            knowns=np.column_stack([times, *(each.at(times) for each in inputs)]),
            first_spline=first_spline,
            splines=np.ascontiguousarray(splines),
            row_ranges=np.ascontiguousarray(row_ranges),
            kept=kept,
            entry_starts=entry_starts,
            bandwidth=basis.bandwidth,
            values=len(starts) // 3,
            partials=starts[-1],
            **dict.fromkeys(("entries", "indices"), entry_starts[-1] + ORDER * n),
            **{name: getattr(self, name) for name in shared},
        )
        self.parameters = self._job.array("variables")[n : len(columns)]
        self.slacks = self._job.array("variables")[-n:]  # over which corners are rounded

    def assemble(self, coefficients: Floats, depth: Depth) -> None:
        self._coefficients[:], self._job.depth = coefficients, depth
        if depth:
            for sums in (self.gradient, self.band, self.curvature, self.mixed):
                sums.fill(0.0)
        ASSEMBLE.call(self._job.address)

    def kept_jacobian(self) -> sparse.csr_array:
        """dr/dc [kept, coefficient], as last assembled."""
        starts = self._job.array("entry_starts")
        entries, indices = (self._job.array(name)[: starts[-1]].copy() for name in ("entries", "indices"))
        return sparse.csr_array((entries, indices, starts), shape=(len(starts) - 1, len(self.gradient)))


def rows_between(first: int, last: int, points: int) -> Indices:
    """The same range of rows for each of some points."""
    return np.tile(np.array([first, last]), (points, 1))
