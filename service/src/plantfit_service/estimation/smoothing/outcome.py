"""What a fit by smoothing finds beside the estimates. The protos document each field."""

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats
from plantfit_service.solver.simulate import Trajectory


@frozen(eq=False)
class Step:
    weight: float
    sum_of_squares: float
    penalty: float
    knots: int
    converged: bool
    values: Floats  # [unknown], in the user's units


@frozen(eq=False)
class Smoothing:
    weight: float
    weight_message: str
    degrees_of_freedom: float  # of the residuals: the smooths take some beside the parameters
    path: tuple[Step, ...]
    smooths: tuple[Trajectory, ...]
    equation_residuals: tuple[Trajectory, ...]
