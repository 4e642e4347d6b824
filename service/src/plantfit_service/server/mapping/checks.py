"""The checks that come with every fit."""

from plantfit.v1 import fit_pb2
from plantfit_service.inference.checks import Checks
from plantfit_service.server.mapping.fields import write_floats


def write_checks(message: fit_pb2.FitResponse, checks: Checks) -> None:
    write_floats(
        message.identifiability, singular_values=checks.singular_values, singular_vectors=checks.singular_vectors
    )
    for check in checks.residuals:
        message.residual_checks.add(**check._asdict())
    for name, noise in checks.noise.items():
        message.new_noise.add(name=name, sigma=noise.sigma, relative=noise.relative or None)
