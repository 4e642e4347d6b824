"""One call's work on a window: for each time in turn, predict, screen the measurements, and search."""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from plantfit_service.errors import SolveError, StoppedError
from plantfit_service.findings import Finding
from plantfit_service.model.spec import Floats
from plantfit_service.solver.solver import Solver
from plantfit_service.stop import Stop
from plantfit_service.tracking.inputs import window_inputs
from plantfit_service.tracking.jumps import jump_noise
from plantfit_service.tracking.options import LARGEST, Plant, Reading
from plantfit_service.tracking.recovery import recover
from plantfit_service.tracking.screening import Innovation, Screen
from plantfit_service.tracking.search import Iterate, Search, SearchError
from plantfit_service.tracking.shooting import Shooter
from plantfit_service.tracking.smoother import deviations, smooth
from plantfit_service.tracking.variables import Variables
from plantfit_service.tracking.window import Window
from plantfit_service.work import Work


class Outcome(IntEnum):
    """From best to worst, named as in the contract."""

    UPDATED = 1
    NOT_CONVERGED = 2
    PREDICTED = 3
    HELD = 4


class Update:
    def __init__(self, plant: Plant, variables: Variables, window: Window, stop: Stop) -> None:
        self.plant, self.variables, self.window = plant, variables, window
        self.solver = Solver(plant.model, plant.solver, stop)
        self.outcome, self.work = Outcome.UPDATED, Work()
        self.innovations: list[Innovation] = []
        self.findings: dict[tuple[str, tuple[str, ...]], Finding] = {}
        self._inputs = {each.name: column for column, each in enumerate(plant.model.spec.inputs)}
        self._shooter: Shooter | None = None

    def take(self, time: float, readings: Sequence[Reading]) -> None:
        """Takes in the readings of one time, which may be new, within the window, or before it."""
        window = self.window
        node, exists = window.find(time)
        measured = [each for each in readings if each.name not in self._inputs]
        if not exists and (node == 0 or (node < len(window) and all(each.bad for each in readings))):
            self.innovations += [Innovation(each, "BAD" if each.bad else "TOO_LATE") for each in measured]
            if self._log_inputs(0, time, readings):
                self._search(Screen(self.plant, window, 0), [], 0)
            return
        is_new = node == len(window)
        if not exists:
            window.insert(node, time)
            self._shooter = None
        changed = self._log_inputs(node, window.times.item(node), readings)
        if is_new:
            self._predict()
            node = len(window) - 1
        screen = Screen(self.plant, window, node)
        innovations = screen.sift(measured)
        self.innovations += innovations
        if changed or not exists or any(each.status == "FAILED" for each in innovations):
            self._search(screen, innovations, node, inserted=not exists and not is_new)

    def latest(self) -> tuple[Floats, Floats]:
        """The states and outputs at the last node, and their standard errors. What cannot be computed is NaN."""
        window, variables = self.window, self.variables
        try:
            shots = self.shooter.follow(window.points, window.guesses, len(window) - 1)
        except SolveError as error:
            self._fall_back(Outcome.HELD, f"The model cannot be solved at the estimates ({error}).")
            values, errors = np.full((2, window.readings.shape[1]), math.nan)
            values[variables.differential] = window.points[-1, : variables.state_count]
            errors[variables.differential] = np.sqrt(window.covariance.diagonal()[: variables.state_count])
            return values, errors
        return shots.values[-1], deviations(shots.slopes[-1], window.covariance)

    def warn(self, kind: str, message: str, names: tuple[str, ...] = ()) -> None:
        """Keeps the first warning of each kind for the same names."""
        self.findings.setdefault((kind, names), Finding(kind, message, names))

    @property
    def shooter(self) -> Shooter:
        """Lasts until a node is added or an input changes."""
        if self._shooter is None:
            inputs = window_inputs(self.plant, self.window)
            self._shooter = Shooter(self.plant, self.variables, self.solver, self.window.times, inputs)
        return self._shooter

    def _log_inputs(self, node: int, time: float, readings: Sequence[Reading]) -> bool:
        changed = False
        for each in readings:
            if each.name in self._inputs and each.bad:
                message = f"The input {each.name} is bad at t = {time:.12g}, and keeps its last value."
                self.warn("READING_LEFT_OUT", message, (each.name,))
            elif each.name in self._inputs and self.window.log_input(node, self._inputs[each.name], time, each.value):
                changed, self._shooter = True, None
                if time < self.window.times[0]:
                    message = f"The input {each.name} of t = {time:.12g} is older than the horizon, and counts only"
                    self.warn("READING_LEFT_OUT", f"{message} from t = {self.window.times[0]:.12g}.", (each.name,))
        return changed

    def _predict(self) -> None:
        """Carries the estimate and its covariance on to the new last node."""
        window, variables = self.window, self.variables
        window.points = variables.clip(window.points)
        interval = window.time - window.times.item(-2)
        noise = variables.noise(window.sizes, window.points[-2], interval, window.pace)
        window.noise[-1] = np.minimum(noise, variables.room(window.sizes, window.points[-2], window.covariance))
        try:
            shots = self.shooter.follow(window.points, window.guesses, len(window) - 2)
        except SolveError as error:
            self._hold(str(error))
            return
        transition = shots.transitions[-1]
        covariance = transition @ window.covariance @ transition.T + np.diag(window.noise[-1])
        if np.abs(covariance).max() < LARGEST**2 and np.abs(window.points[-1]).max() < LARGEST:
            window.covariance = (covariance + covariance.T) / 2
        else:
            self._hold("the states or their errors have grown beyond all bounds")

    def _hold(self, cause: str) -> None:
        message = f"The model cannot predict t = {self.window.time:.12g} ({cause})."
        self._fall_back(Outcome.HELD, f"{message} {recover(self.plant, self.variables, self.window, self.shooter)}")

    def _search(self, screen: Screen, innovations: list[Innovation], node: int, *, inserted: bool = False) -> None:
        window, time = self.window, self.window.time
        try:
            if node == len(window) - 1:
                screen.compare(innovations, *self.latest())
            else:
                screen.compare(innovations, *self._earlier(node, inserted=inserted))
            search = Search(window, self.variables, self.shooter)
            try:
                converged = search.run(self._admit(search, screen, node))
            finally:
                self.work += search.work
        except (SolveError, SearchError, StoppedError) as error:
            screen.withdraw()
            window.collapse()
            cause = "ran out of time" if isinstance(error, StoppedError) else f"failed ({error})"
            self._fall_back(Outcome.PREDICTED, f"The update at t = {time:.12g} {cause}, and left its measurements out.")
            return
        if not converged:
            self.outcome = max(self.outcome, Outcome.NOT_CONVERGED)
            message = f"The search at t = {time:.12g} stopped short of its optimum. The next update continues it."
            self.warn("NOT_CONVERGED", message)

    def _earlier(self, node: int, *, inserted: bool) -> tuple[Floats, Floats]:
        """The states and outputs at a past node, with errors that are on the safe side."""
        window = self.window
        search = Search(window, self.variables, self.shooter)
        if inserted:
            window.points[node] = search.start().shots.ends[node]
        here = search.start()
        return here.shots.values[node], _errors_before(here, node)

    def _admit(self, search: Search, screen: Screen, node: int) -> Iterate:
        """Where the search starts, once a lasting misfit has had its say on the noise and the weights."""
        window, here = self.window, search.start()
        if not screen.suggests_jump and not screen.outliers:
            return here
        extra = jump_noise(window, self.variables, here.chain, self.solver.stop) if screen.suggests_jump else None
        if extra is not None:
            window.noise += extra
            message = (
                f"By t = {window.time:.12g} the process has changed faster than the drift and the process noise allow. "
                "The estimates were let jump, with wider errors. If the process has not changed, check the sensors."
            )
            self.warn("JUMP", message)
        screen.soften(here.chain.residuals[node], _errors_before(here, node))
        return search.start()

    def _fall_back(self, outcome: Outcome, message: str) -> None:
        self.outcome = max(self.outcome, outcome)
        self.warn("UPDATE_FAILED", message)


def _errors_before(iterate: Iterate, node: int) -> Floats:
    """Of the states and outputs at a node, given the measurements of earlier nodes."""
    return deviations(iterate.shots.slopes[node], smooth(iterate.chain)[0].covariances[node])
