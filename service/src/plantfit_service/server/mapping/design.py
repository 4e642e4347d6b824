"""The DesignExperimentResponse message."""

from plantfit.v1 import design_pb2, experiment_pb2, model_pb2
from plantfit_service.design.result import Design, Outlook
from plantfit_service.model.spec import Experiment
from plantfit_service.server.mapping.results import write_trajectories, write_warnings, write_work


def write_design(message: design_pb2.DesignExperimentResponse, design: Design) -> None:
    message.converged, message.cost, message.efficiency = design.converged, design.cost, design.efficiency
    for sample in design.samples:
        message.samples.add(**vars(sample))
    for run in design.runs:
        _write_run(message.runs.add(), run)
    message.parameters.extend(map(_outlook, design.parameters))
    if design.prediction:
        message.prediction.CopyFrom(_outlook(design.prediction))
    if design.distinction:
        message.distinction.CopyFrom(design_pb2.Distinction(**design.distinction._asdict()))
    if design.curvatures:
        message.curvature_today, message.curvature_planned = design.curvatures
    for messages, trajectories in zip(
        (message.trajectories, message.rival_trajectories), design.trajectories, strict=False
    ):
        write_trajectories(messages, trajectories)
    write_warnings(message.warnings, design.findings)
    write_work(message.work, design.work)


def _outlook(outlook: Outlook) -> design_pb2.Outlook:
    name, value, today, planned = outlook
    return design_pb2.Outlook(name=name, value=value, standard_error_today=today, standard_error_planned=planned)


def _write_run(message: experiment_pb2.Experiment, run: Experiment) -> None:
    message.name, message.start = run.name, run.start
    message.initial.update(run.initial)
    message.parameters.update(run.parameters)
    for series in run.inputs:
        entry = message.inputs.add(name=series.name, values=series.values.tolist())
        if len(series.times) > 1:
            entry.times.extend(series.times.tolist())
        if series.linear:
            entry.interpolation = model_pb2.INTERPOLATION_LINEAR
    if run.steady_inputs is not None:
        message.steady_state.SetInParent()
        message.steady_state.inputs.update(run.steady_inputs)
