"""The contract of a law of noise.

A "table" is [J | z]: a row for each measurement, with its derivatives and then its residual z, which is
(predicted - measured) over the given sigma. A law's unknown scales take their most likely values at every point.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats, Indices


class Weighed(NamedTuple):
    cost: float  # -2 log density of z
    table: Floats  # [J | r], such that the cost has gradient 2 J'r and Hessian near 2 J'J
    gains: Floats  # [measurement], by how much an error of z is magnified in r
    kinks: Floats | None = None  # k, if the cost changes as 2 sum |k + J d| does


@frozen(eq=False)
class Spread:
    """The noise at an optimum. The information on the unknowns is rows'rows - shared'shared."""

    rows: Floats
    factors: Floats  # [measurement], the standard deviation over the given sigma
    whitened: Floats  # [measurement], z with unit variance
    log_density: float
    freedom: float | None  # of the estimated noise; None if it is known
    shared: Floats | None = None  # what is lost to the noise's own parameters
    dispersion: float | None = None  # a rise in the cost, over the squared standard errors that it stands for
    correlation: Floats | None = None  # [name, name]
    determinant: float | None = None  # of Z'Z
    collapsed: NDArray[np.bool_] | None = None  # [measurement], whose scale has fallen to nothing


class Law(Protocol):
    parameters: int  # how many it estimates

    def weigh(self, table: Floats) -> Weighed: ...

    def spread(self, table: Floats, leverages: Floats) -> Spread:
        """`leverages` [measurement] is the share of each residual that the fit has used up."""
        ...


@frozen(eq=False)
class Groups:
    """The measurements that share a scale. A floor under each variance keeps a perfect fit's likelihood finite."""

    of: Indices  # [measurement]
    floors: Floats  # [group]
    estimated: bool  # or else every scale is 1

    def total(self, terms: Floats) -> Floats:
        return np.asarray(np.bincount(self.of, terms, len(self.floors)), float)

    @property
    def sizes(self) -> Floats:
        return np.bincount(self.of).astype(float)

    @property
    def parameters(self) -> int:
        return len(self.floors) if self.estimated else 0

    def collapsed(self, variances: Floats) -> NDArray[np.bool_]:
        """By measurement, whether its group is fitted exactly: to seven digits, where the floor is at eleven."""
        return (self.estimated & (variances < 1e8 * self.floors))[self.of]
