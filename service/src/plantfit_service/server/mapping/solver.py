"""The SolverOptions message."""

from plantfit.v1 import solver_pb2
from plantfit_service.errors import InputError
from plantfit_service.server.mapping.fields import read_choice, read_positive
from plantfit_service.solver.options import Integrator, SolverOptions

_INTEGRATORS: dict[int, Integrator] = {
    solver_pb2.INTEGRATOR_UNSPECIFIED: Integrator.AUTO,
    solver_pb2.INTEGRATOR_AUTO: Integrator.AUTO,
    solver_pb2.INTEGRATOR_BDF: Integrator.BDF,
    solver_pb2.INTEGRATOR_ESDIRK: Integrator.ESDIRK,
    solver_pb2.INTEGRATOR_EXPLICIT: Integrator.EXPLICIT,
}
_LEAST_RTOL = 1e-15  # a few units in the last place of a double


def read_solver_options(message: solver_pb2.SolverOptions) -> SolverOptions:
    if message.HasField("rtol") and not _LEAST_RTOL <= message.rtol < 1:
        raise InputError("solver.rtol", f"must be at least {_LEAST_RTOL} and less than 1, not {message.rtol}")
    if message.HasField("max_steps") and not message.max_steps:
        raise InputError("solver.max_steps", "must be at least 1")
    return SolverOptions(
        integrator=read_choice(message.integrator, _INTEGRATORS, "solver.integrator"),
        rtol=message.rtol or None,
        atol=read_positive(message.atol, "solver.atol") if message.HasField("atol") else None,
        max_steps=message.max_steps or SolverOptions.max_steps,
    )
