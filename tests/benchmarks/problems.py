"""The problems that the benchmarks run: published cases where they are at hand, else the project's own."""

import dataclasses
from pathlib import Path

import numpy as np

import plantfit
from plantfit_service.estimation.fit import fit
from plantfit_service.inference.checks import check_fit
from plantfit_service.inference.uncertainty import linearised_uncertainty
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.problem import read_problem

ROOT = Path(__file__).parents[2]


def find(name):
    """A case such as "dow" or "barnes/I"; None if it is absent."""
    file = f"{name}.toml" if "/" in name else f"{name}/problem.toml"
    for folder in (ROOT.parent / "shared" / "cases", ROOT / "examples"):
        if (folder / file).exists():
            return plantfit.load(folder / file)
    return None


def compiled(problem):
    """The service's own form of a client's problem."""
    return read_problem(problem.proto, ModelCache())


def computation(problem):
    """A function that does a Fit's numerical work, without a request or a response."""
    inner = compiled(problem)

    def compute():
        # A copy, because a problem keeps its layout once it has worked that out.
        result = fit(dataclasses.replace(inner))
        check_fit(result, linearised_uncertainty(result))

    return compute


def chain(cells, parameters):
    """Diffusion and saturating reaction in a row of cells, fed from the left. Its data are placeholders."""
    zones = np.arange(cells) * (parameters - 1) // cells
    names = ["1", *(f"c{i}" for i in range(cells)), f"c{cells - 1}"]
    states = {
        here: {"initial": 0, "rate": f"D*{cells**2}*({left} - 2*{here} + {right}) - k{zone}*{here}/(0.1 + {here})"}
        for left, here, right, zone in zip(names, names[1:], names[2:], zones, strict=False)
    }
    times = np.geomspace(0.02, 4, 20)
    probes = {f"c{int(np.median(np.flatnonzero(zones == zone)))}": np.zeros(20) for zone in range(parameters - 1)}
    return plantfit.Problem(
        parameters={"D": {"value": 1, "scale": "log"}} | {f"k{zone}": 1 for zone in range(parameters - 1)},
        states=states,
        experiments=[{"data": {"t": times} | probes}],
    )
