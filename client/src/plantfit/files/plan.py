"""A design as a problem file, with an empty data sheet for each run that it samples."""

import os
import re
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plantfit.errors import InputError, writing
from plantfit.files.reading import read_toml
from plantfit.files.writing import toml_text
from plantfit.problem import Problem
from plantfit.results.tables import Table
from plantfit.v1 import design_pb2, experiment_pb2, model_pb2, problem_pb2

GUIDE = "to measure"  # the heading of a column that says which cells of a row to fill in


def check_target(target: Path) -> None:
    """Nothing is overwritten: an earlier plan's sheets may have been filled in."""
    if target.suffix.lower() != ".toml":
        raise InputError(f"--write {target}: the name of a problem file ends in .toml")
    if not target.parent.is_dir():
        raise InputError(f"--write {target}: there is no folder {target.parent}")
    _require_new(target)


def write_plan(problem: Problem, design: design_pb2.DesignExperimentResponse, target: Path) -> list[Path]:
    """Writes the problem's file anew, with the plan's samples among its data, and returns the files."""
    assert problem.path is not None
    source, sigmas = problem.path, _typical_sigmas(problem.proto)
    tables = read_toml(source)
    defaults = tables.pop("data", {})
    tables.pop("design", None)
    experiments = _by_name(tables.get("experiments", []))
    for experiment in experiments.values():
        if "data" in experiment:
            experiment["data"] = _moved(experiment["data"], defaults, source.parent, target.parent)
    experiments |= {run.name: _run_table(run) for run in design.runs}
    sheets: dict[Path, Table] = {}
    for name in dict.fromkeys(sample.experiment for sample in design.samples):
        samples = [sample for sample in design.samples if sample.experiment == name]
        file = _sheet_name(target, name, sheets)
        sheets[file] = _sheet(samples, sigmas)
        _add_sheet(experiments[name], file.name, sheets[file])
    tables["experiments"] = list(experiments.values())
    for file in (target, *sheets):
        _require_new(file)
    with writing(target):
        for file, sheet in sheets.items():
            sheet.to_csv(file)
        heading = (
            "# A plan from `plantfit design`. Fill in its empty data sheets, then run `plantfit fit` on this file.\n"
        )
        target.write_text(heading + toml_text(tables), encoding="utf-8")
    return [target, *sheets]


def _require_new(file: Path) -> None:
    if os.path.lexists(file):
        raise InputError(f"--write: {file} exists already; remove it, or choose another name")


def _by_name(experiments: Any) -> dict[str, dict[str, Any]]:
    if isinstance(experiments, Mapping):
        return {name: {"name": name, **table} for name, table in experiments.items()}
    return {str(table.get("name") or position): table for position, table in enumerate(experiments, start=1)}


def _moved(data: Any, defaults: Mapping[str, Any], old: Path, new: Path) -> list[Any]:
    """The sources of `data` as seen from the new folder. Each gets the options of `[data]`, which a sheet must not."""
    if isinstance(data, list) and not all(_is_record(item) for item in data):
        return [source for item in data for source in _moved(item, defaults, old, new)]
    if isinstance(data, str):
        data = {"file": data}
    elif isinstance(data, list) or not ("columns" in data or any(isinstance(v, str | Mapping) for v in data.values())):
        data = {"columns": data}
    source = {**defaults, **data}
    if "names" in source:
        source["names"] = {**defaults.get("names", {}), **data.get("names", {})}
    if "file" in source and not Path(source["file"]).is_absolute():
        source["file"] = Path(os.path.relpath(old.resolve() / source["file"], new.resolve())).as_posix()
    return [source["file"] if source.keys() == {"file"} else source]


def _is_record(item: Any) -> bool:
    return isinstance(item, Mapping) and not any(
        key in ("file", "columns") or isinstance(item[key], list) for key in item
    )


def _run_table(run: experiment_pb2.Experiment) -> dict[str, Any]:
    table = {
        "name": run.name,
        "start": run.start,
        "initial": {name: _number_or_text(text) for name, text in sorted(run.initial.items())},
        "inputs": {series.name: _input_value(series) for series in run.inputs},
        "parameters": dict(sorted(run.parameters.items())),
    }
    steady = {"steady_state": {"inputs": dict(run.steady_state.inputs)}} if run.HasField("steady_state") else {}
    return {key: value for key, value in table.items() if value} | steady


def _number_or_text(text: str) -> float | str:
    return float(text) if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text) else text


def _input_value(series: model_pb2.Input) -> Any:
    if not series.times:
        return series.values[0]
    linear = {"interpolation": "linear"} if series.interpolation == model_pb2.INTERPOLATION_LINEAR else {}
    return {"times": list(series.times), "values": list(series.values), **linear}


def _sheet_name(target: Path, experiment: str, taken: Mapping[Path, Table]) -> Path:
    stem = target.stem + "-" + re.sub(r"[^\w.-]", "_", experiment)
    while any(file.stem.casefold() == stem.casefold() for file in taken):
        stem += "_"
    return target.with_name(f"{stem}.csv")


def _typical_sigmas(problem: problem_pb2.Problem) -> dict[str, float]:
    """What a design assumes of names whose sigmas are in the data alone: their median."""
    given: dict[str, list[float]] = {}
    for experiment in problem.experiments:
        for column in experiment.data.columns:
            given.setdefault(column.name, []).extend(column.sigmas)
    described = {noise.name for noise in problem.noise}
    return {name: statistics.median(sigmas) for name, sigmas in given.items() if sigmas and name not in described}


def _sheet(samples: list[design_pb2.PlannedSample], sigmas: Mapping[str, float]) -> Table:
    """A row for each sample, with its time and inputs, and an empty cell for each name."""
    rows: dict[int, list[design_pb2.PlannedSample]] = {}
    for sample in samples:
        rows.setdefault(sample.priority, []).append(sample)
    names, inputs = list(dict.fromkeys(sample.name for sample in samples)), sorted(samples[0].inputs)
    guided = any(len(row) < len(names) for row in rows.values())
    noise = {f"{name}_sigma": sigmas[name] for name in names if name in sigmas}
    cells: list[list[Any]] = []
    for row in rows.values():
        settings, guide = [row[0].inputs[name] for name in inputs], " ".join(sample.name for sample in row)
        cells.append([row[0].time, *settings, *[guide] * guided, *[None] * len(names), *noise.values()])
    return Table(["t", *inputs, *[GUIDE] * guided, *names, *noise], cells)


def _add_sheet(experiment: dict[str, Any], file: str, sheet: Table) -> None:
    sources = [*experiment.get("data", []), {"file": file, "ignore": [GUIDE]} if GUIDE in sheet.header else file]
    experiment["data"] = sources if len(sources) > 1 else sources[0]
    if isinstance(inputs := experiment.get("inputs"), Mapping):
        experiment["inputs"] = {name: value for name, value in inputs.items() if name not in sheet.header}
