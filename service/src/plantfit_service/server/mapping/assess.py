"""The messages of Assess."""

from collections.abc import Iterable

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from plantfit.v1 import assess_pb2, estimate_pb2
from plantfit_service.errors import InputError
from plantfit_service.estimation.unknowns import Unknowns
from plantfit_service.inference.assessment.distribution import Distribution
from plantfit_service.inference.assessment.grids import Grid
from plantfit_service.inference.assessment.level_set import LevelSet
from plantfit_service.inference.assessment.nonlinearity import Nonlinearity
from plantfit_service.inference.assessment.options import AssessOptions
from plantfit_service.inference.assessment.profiles import Profile
from plantfit_service.inference.assessment.run import Assessment
from plantfit_service.model.spec import Definition
from plantfit_service.server.mapping.bands import write_banded
from plantfit_service.server.mapping.fields import read_floats, read_numbers, write_floats
from plantfit_service.server.mapping.fit import write_fit
from plantfit_service.server.mapping.results import write_warnings, write_work

_FEWEST_REFITS, _FEWEST_DRAWS = 2, 100


def read_assess_options(message: assess_pb2.AssessOptions) -> AssessOptions:
    if 0 < message.bootstrap < _FEWEST_REFITS:
        raise InputError("assess.bootstrap", f"needs at least {_FEWEST_REFITS} refits; 1000 is usual")
    if 0 < message.posterior < _FEWEST_DRAWS:
        raise InputError("assess.posterior", f"needs at least {_FEWEST_DRAWS} draws; 4000 is usual")
    if message.keep_draws and not (message.bootstrap or message.posterior):
        raise InputError("assess.keep_draws", "there are none without `bootstrap` or `posterior`")
    return AssessOptions(
        estimates=read_numbers(message.estimates, "assess.estimates"),
        curvature=message.curvature,
        level_set=message.level_set,
        grids=tuple((pair.x, pair.y) for pair in message.grids),
        profiles=message.profiles or bool(message.profiled),
        profiled=tuple(message.profiled),
        bootstrap=message.bootstrap,
        posterior=message.posterior,
        seed=message.seed,
        bands=message.bands or bool(message.times),
        times=read_floats(message.times, "assess.times") if message.times else None,
        derived=tuple(Definition(each.name, each.expression) for each in message.derived),
        leave_out=tuple(message.leave_out),
        sensitivity_map=message.sensitivity_map,
    )


def write_assessment(message: assess_pb2.AssessResponse, result: Assessment, *, draws: bool) -> None:
    unknowns = result.fit.problem.unknowns
    message.converged = result.converged
    write_fit(message.fit, result.fit, result.uncertainty)
    if result.nonlinearity:
        _write_curvature(message.curvature, result.nonlinearity)
    if result.level_set:
        _write_level_set(message.level_set, result.level_set, unknowns)
    _write_grids(message, result.grids)
    _write_profiles(message, result.profiles)
    if result.better_optimum:
        message.better_optimum.criterion, values = result.better_optimum
        message.better_optimum.estimates.update(zip(unknowns.names, values.tolist(), strict=True))
    if result.bootstrap:
        message.bootstrap.refits, message.bootstrap.failed_refits = result.bootstrap.refits, result.bootstrap.failed
        _write_distributions(message.bootstrap.parameters, result.bootstrap.parameters, draws)
    if result.posterior:
        message.posterior.chains, message.posterior.draws = result.posterior.chains, result.posterior.draws
        _write_distributions(message.posterior.parameters, result.posterior.parameters, draws)
    write_banded(message.trajectories, result.bands, sensitivities=False)
    message.derived.extend(estimate_pb2.Estimate(**each._asdict()) for each in result.derived)
    message.scores.extend(assess_pb2.Score(**each._asdict()) for each in result.scores)
    message.sensitivity_map.extend(assess_pb2.Influence(**each._asdict()) for each in result.influences)
    message.warnings.extend(message.fit.warnings)
    write_warnings(message.warnings, result.findings)
    write_work(message.work, result.work)


def _write_curvature(message: assess_pb2.Curvature, result: Nonlinearity) -> None:
    for name in ("max_intrinsic", "max_parameter_effects", "rms_intrinsic", "rms_parameter_effects"):
        setattr(message, name, getattr(result.curvature, name))
    message.threshold = result.threshold
    message.reparametrise.extend(result.reparametrise)
    message.biases.extend(assess_pb2.Bias(**each._asdict()) for each in result.biases)


def _write_level_set(message: assess_pb2.LevelSet, result: LevelSet, unknowns: Unknowns) -> None:
    message.mu, message.omega, message.cut_rays = result.mu, result.omega, result.cut_rays
    for ray in result.rays:
        written = message.rays.add(ratio=ray.ratio)
        write_floats(written, ellipsoid=unknowns.to_values(ray.ellipsoid))
        if ray.contour is not None:
            write_floats(written, contour=unknowns.to_values(ray.contour))


def _write_grids(message: assess_pb2.AssessResponse, grids: Iterable[Grid]) -> None:
    for grid in grids:
        written = message.grids.add(x=grid.x, y=grid.y, level=grid.level)
        write_floats(written, x_values=grid.x_values, y_values=grid.y_values)
        write_floats(written, profiled=grid.profiled, sliced=grid.sliced, linearised=grid.linearised)


def _write_profiles(message: assess_pb2.AssessResponse, profiles: Iterable[Profile]) -> None:
    for profile in profiles:
        written = message.profiles.add(
            name=profile.name,
            lower=profile.lower,
            upper=profile.upper,
            lower_end=f"PROFILE_END_{profile.lower_end.name}",
            upper_end=f"PROFILE_END_{profile.upper_end.name}",
            level=profile.level,
        )
        write_floats(written, values=profile.values)
        write_floats(written, statistics=profile.statistics)


def _write_distributions(
    messages: RepeatedCompositeFieldContainer[assess_pb2.Distribution], summaries: Iterable[Distribution], draws: bool
) -> None:
    for summary in summaries:
        written = messages.add(**{name: value for name, value in vars(summary).items() if name != "draws"})
        if draws:
            write_floats(written, draws=summary.draws)
