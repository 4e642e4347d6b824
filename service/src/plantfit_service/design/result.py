"""A plan and what it promises. design.proto documents each field."""

from typing import NamedTuple

from plantfit_service.findings import Finding
from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Experiment
from plantfit_service.solver.simulate import Trajectory
from plantfit_service.work import Work


@frozen()
class Sample:
    """One name of one sample."""

    experiment: str
    time: float
    name: str
    inputs: dict[str, float]
    expected: float
    sigma: float
    priority: int
    gain: float


class Outlook(NamedTuple):
    name: str
    value: float
    error_today: float
    error_planned: float


class Distinction(NamedTuple):
    model_lack_of_fit: float
    rival_lack_of_fit: float
    separation: float


@frozen(eq=False)
class Design:
    converged: bool
    samples: tuple[Sample, ...]
    runs: tuple[Experiment, ...]
    cost: float
    efficiency: float
    parameters: tuple[Outlook, ...]
    prediction: Outlook | None
    distinction: Distinction | None
    curvatures: tuple[float, float] | None  # today, and with the plan
    trajectories: tuple[tuple[Trajectory, ...], ...]  # [model]
    findings: tuple[Finding, ...]
    work: Work
