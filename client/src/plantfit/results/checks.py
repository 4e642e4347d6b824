"""The residual checks that come with every fit."""

from plantfit.results.base import Result
from plantfit.v1 import residual_check_pb2


class ResidualCheck(Result, shows=residual_check_pb2.ResidualCheck):
    """The tests of one measured name's residuals. A test that does not apply is None."""

    name: str
    runs_p_value: float | None
    autocorrelation_p_value: float | None
    normality_p_value: float | None
    chi_square_p_value: float | None
    lack_of_fit_p_value: float | None
    autocorrelation: float | None
    rms: float
