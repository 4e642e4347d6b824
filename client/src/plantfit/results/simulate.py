"""The result of Simulate."""

from plantfit.results.base import Named, Result
from plantfit.results.shared import Trajectory, Work
from plantfit.text import paragraphs
from plantfit.v1 import simulate_pb2


class SimulateResult(Result, shows=simulate_pb2.SimulateResponse):
    """The simulated runs, one for each experiment."""

    trajectories: Named[Trajectory]
    work: Work

    def summary(self) -> str:
        return paragraphs(*(trajectory.summary() for trajectory in self.trajectories))
