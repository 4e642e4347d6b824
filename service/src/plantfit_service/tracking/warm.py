"""Makes the kernels of tracking ready ahead of the first call."""

from plantfit_service.model.cache import ModelCache
from plantfit_service.model.spec import Experiment, Model, State
from plantfit_service.native.compiler import is_cached
from plantfit_service.solver.options import SolverOptions
from plantfit_service.stop import Stop
from plantfit_service.tracking.options import Plant, Reading, TrackOptions
from plantfit_service.tracking.shooting import shoot_nodes
from plantfit_service.tracking.smoother import sweep
from plantfit_service.tracking.track import track
from plantfit_service.tracking.variables import Variables


def is_warm() -> bool:
    """Whether the kernels are on disk."""
    return is_cached(shoot_nodes) and is_cached(sweep)


def warm_up() -> None:
    """Compiles the kernels, or loads them, by making one update."""
    model = ModelCache().get(Model(states=(State("x", "-x", "1"),)), ())
    plant = Plant(model, Experiment("1"), {}, TrackOptions(start=0.0), SolverOptions())
    track(plant, Variables(plant), None, [Reading("x", 1.0, 0.4)], None, Stop())
