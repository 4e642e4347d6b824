"""The messages that many responses share."""

from collections.abc import Iterable

from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from plantfit.v1 import solver_pb2, trajectory_pb2, warning_pb2
from plantfit_service.findings import Finding
from plantfit_service.server.mapping.fields import write_floats
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.work import Work


def write_trajectories(
    messages: RepeatedCompositeFieldContainer[trajectory_pb2.Trajectory], trajectories: Iterable[Trajectory]
) -> None:
    for trajectory in trajectories:
        message = messages.add(experiment=trajectory.experiment)
        write_floats(message, times=trajectory.times)
        for position, name in enumerate(trajectory.names):
            series = message.series.add(name=name)
            write_floats(series, values=trajectory.values[:, position])
            for column, parameter in enumerate(trajectory.parameters):
                sensitivity = series.sensitivities.add(parameter=parameter)
                write_floats(sensitivity, values=trajectory.sensitivities[:, position, column])


def write_warnings(messages: RepeatedCompositeFieldContainer[warning_pb2.Warning], findings: Iterable[Finding]) -> None:
    for finding in findings:
        messages.add(kind=f"WARNING_KIND_{finding.kind}", message=finding.message, names=finding.names)


def write_work(message: solver_pb2.Work, work: Work) -> None:
    for counter, count in vars(work).items():
        setattr(message, counter, count)
