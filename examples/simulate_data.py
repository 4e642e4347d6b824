"""Writes the simulated data of the resin, blood, plant-cells, zla and yarn examples.

The true values are Stortelder's (1998) estimates; each example's README says what else was assumed.
"""

import csv
import math
import runpy
import tomllib
from pathlib import Path

import numpy as np

import plantfit

HERE = Path(__file__).parent
_RESIN_FM0 = (8.743, 8.534, 5.097, 6.097, 4.672, 4.723, 5.382, 6.065)
TRUE_VALUES = {
    "resin": {"k1": math.exp(-3.376), "k1r": math.exp(-8.047), "k2": math.exp(-4.181), "k2r": math.exp(-7.986)}
    | {"E1": 65.33, "E1r": 91.91, "E2": 54.23, "E2r": 53.03}
    | {f"FM0[run{k}]": value for k, value in enumerate(_RESIN_FM0, start=1)},
    "blood": {"kcat_X": 239.1, "km_X": 23.65, "ki_Xa": 4.531, "k_PT": 122.9, "k_PL": 801.4, "kcat_V": 7.844}
    | {"km_V": 149.7, "kcat_II": 43.87, "km_II": 62.25, "kcat_2": 12.40, "km_2": 0.06148, "ki_ATIII": 0.7859}
    | {"ki_a2M": 0.1762, "X0": 81.25, "V0": 6.712, "II0": 509.3},
    "plant-cells": {"mu": 8.227e-3, "ki": 3.6e-5, "kd": 0.02396, "ka": 0.04217, "k4": 0.01033, "Ysx": 0.398}
    | {"Z": 1.473, "Ysp": 0.062},
    "zla": {"k3": 12.21, "k4": 0.08616, "K": 0.1022, "klA": 1.063, "complex0": 0.359903},
    "yarn": {"D": 0.3892, "surface": 0.0201, "sites": 0.04762, "k1": 1011, "dry": 3.275},
}
_METHYLOLS = ("m100", "m110", "m200", "m111", "m210", "m211", "m220", "m221", "m222")
_CULTURE = {"sucrose": 0.39, "fresh": 0.11, "dry": 2.3, "inside": 28.3, "outside": 62.6, "viability": 30.1}
SAMPLING = {  # the times, and the noise of each measured name
    "resin": ([5, 15, 30, 60, 90, 120], {"FM": 0.1} | dict.fromkeys(_METHYLOLS, 0.01)),
    "blood": (np.r_[np.r_[1:19] / 6, 3.5:7:0.5, 7, 8, 10, 12, 15], {"activity": 7.8}),
    "plant-cells": (np.r_[2:32:2], {name: 1 / weight for name, weight in _CULTURE.items()}),
    "zla": (np.r_[0.5:6:0.5, 6:181:3], {"inflow": 0.1}),
    "yarn": (np.geomspace(0.02, 15, 94), {"weight": 0.001}),
}


def without_data(example):
    """The problem, and the file that each experiment's data go into."""
    if example == "yarn":
        yarn = runpy.run_path(str(HERE / "yarn" / "yarn.py"))
        return yarn["build"]({"t": [1], "weight": [0]}), [yarn["DATA"]]
    tables = tomllib.loads((HERE / example / "problem.toml").read_text())
    files = [HERE / example / experiment.pop("data") for experiment in tables["experiments"]]
    return plantfit.Problem(**{key: table for key, table in tables.items() if key != "fit"}), files


def write(client, example):
    (times, noise), (problem, files) = SAMPLING[example], without_data(example)
    times, random = [float(f"{time:.4g}") for time in times], np.random.default_rng(1998)
    result = client.simulate(problem.with_values(TRUE_VALUES[example]), times=times)
    for trajectory, file in zip(result.trajectories, files, strict=True):
        columns = [random.normal(trajectory[name], sigma) for name, sigma in noise.items()]
        rows = ([f"{cell:.5g}" for cell in row] for row in zip(times, *columns, strict=True))
        with file.open("w", newline="") as opened:
            csv.writer(opened, lineterminator="\n").writerows([["t", *noise], *rows])


if __name__ == "__main__":
    with plantfit.Client.embedded() as embedded:
        for name in TRUE_VALUES:
            write(embedded, name)
