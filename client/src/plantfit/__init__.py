"""Estimate the parameters of dynamic process models: `load` a problem, and hand it to a `Client`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plantfit.calls.track import Reading as Reading
    from plantfit.client import AsyncClient as AsyncClient
    from plantfit.client import Client as Client
    from plantfit.errors import DataWarning as DataWarning
    from plantfit.errors import DeadlineError as DeadlineError
    from plantfit.errors import InputError as InputError
    from plantfit.errors import InternalError as InternalError
    from plantfit.errors import PlantfitError as PlantfitError
    from plantfit.errors import SolveError as SolveError
    from plantfit.errors import UnavailableError as UnavailableError
    from plantfit.problem import Problem as Problem
    from plantfit.problem import load as load
    from plantfit.report.writing import write_report as write_report
    from plantfit.results.assess import AssessResult as AssessResult
    from plantfit.results.check import CheckResult as CheckResult
    from plantfit.results.design import DesignResult as DesignResult
    from plantfit.results.discriminate import DiscriminateResult as DiscriminateResult
    from plantfit.results.fit import FitResult as FitResult
    from plantfit.results.progress import Progress as Progress
    from plantfit.results.simulate import SimulateResult as SimulateResult
    from plantfit.results.stored import load_result as load_result
    from plantfit.results.track import TrackHistory as TrackHistory
    from plantfit.results.track import TrackResult as TrackResult
    from plantfit.tracker import Tracker as Tracker

# Each name is imported on first use, so that `plantfit --help` does not wait for gRPC.
_MODULES = {
    "AssessResult": "results.assess",
    "AsyncClient": "client",
    "CheckResult": "results.check",
    "Client": "client",
    "DataWarning": "errors",
    "DeadlineError": "errors",
    "DesignResult": "results.design",
    "DiscriminateResult": "results.discriminate",
    "FitResult": "results.fit",
    "InputError": "errors",
    "InternalError": "errors",
    "PlantfitError": "errors",
    "Problem": "problem",
    "Progress": "results.progress",
    "SimulateResult": "results.simulate",
    "SolveError": "errors",
    "Reading": "calls.track",
    "TrackHistory": "results.track",
    "TrackResult": "results.track",
    "Tracker": "tracker",
    "UnavailableError": "errors",
    "load": "problem",
    "load_result": "results.stored",
    "write_report": "report.writing",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'plantfit' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"plantfit.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
