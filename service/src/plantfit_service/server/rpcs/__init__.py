"""One module per RPC, each with a plain function `(request, call) -> response`."""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any

# By name, so that a command's embedded server imports only the RPC that it is asked for.
FUNCTIONS = {
    "Assess": "assess:assess",
    "AssessStream": "assess:assess_stream",
    "CheckModel": "check:check_model",
    "DesignExperiment": "design:design_experiment",
    "DesignExperimentStream": "design:design_experiment_stream",
    "Discriminate": "discriminate:discriminate",
    "DiscriminateStream": "discriminate:discriminate_stream",
    "Fit": "fit:fit",
    "FitStream": "fit:fit_stream",
    "Simulate": "simulate:simulate",
    "Track": "track:track",
}


@functools.cache
def load(name: str) -> Callable[..., Any]:
    """The function behind a method of the contract."""
    function: Callable[..., Any] = pkgutil.resolve_name(f"{__name__}.{FUNCTIONS[name]}")
    return function
