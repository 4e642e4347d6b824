"""Makes the kernels ready before the first call, whose deadline could not wait for their compilation."""

import importlib
import sys
import time

from plantfit_service.model.cache import ModelCache
from plantfit_service.model.spec import Model, State
from plantfit_service.native.compiler import cache_folder

# Each of these modules has `is_warm()`, whether its kernels are on disk, and `warm_up()`, to compile or load them.
WARM_UPS = (
    "plantfit_service.solver.warm",
    "plantfit_service.estimation.warm",
    "plantfit_service.estimation.smoothing.warm",
    "plantfit_service.inference.warm",
    "plantfit_service.tracking.warm",
)


def compile_missing() -> None:
    """Compiles the kernels that are not on disk yet, and says so. The others load when a call needs them."""
    missing = [module for module in map(importlib.import_module, WARM_UPS) if not module.is_warm()]
    if not missing:
        return
    _say(f"compiling the numerical kernels for this machine; this happens once, and they are kept in {cache_folder()}")
    began = time.monotonic()
    for module in missing:
        module.warm_up()
    _say(f"compiled in {time.monotonic() - began:.0f} s")


def load_all() -> None:
    """Brings every kernel into memory, so that a server's first call is as quick as the rest."""
    compile_missing()
    for name in WARM_UPS:
        importlib.import_module(name).warm_up()
    # The first model loads sympy and starts LLVM.
    ModelCache().get(Model(states=(State("x", "exp(-x)", "0"),)), ())


def _say(text: str) -> None:
    print(f"plantfit: {text}", file=sys.stderr, flush=True)
