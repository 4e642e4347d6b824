"""An experiment's `data`: a sheet's columns, matched with the model's names and packed."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from plantfit.errors import DataWarning, InputError, suggestion
from plantfit.files.scalars import mismatch
from plantfit.files.sheet import Sheet, from_columns, read_csv
from plantfit.v1.experiment_pb2 import Data
from plantfit.v1.model_pb2 import Model

SIGMA_SUFFIX = "_sigma"


def fill_data(data: Data, value: Any, place: str, model: Model, problem_path: Path | None) -> None:
    """Fills `data` from the name of a file beside the problem file, or from columns by name."""
    file = None
    if isinstance(value, str | Path):
        file = problem_path.parent / value if problem_path else Path(value)
        place = f"{place}: {file}"
    elif not hasattr(value, "items"):
        raise mismatch(place, "a file name or a table of columns", value)
    try:
        remarks = pack(data, read_csv(file) if file else from_columns(value), model)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    origin = f"{problem_path}: {place}" if problem_path else place
    for remark in remarks:
        warnings.warn(f"{origin}: {remark}", DataWarning, stacklevel=1)


def pack(data: Data, sheet: Sheet, model: Model) -> list[str]:
    """Packs the columns that match the model, and returns a remark on each of the others."""
    measurable = [state.name for state in model.states] + [out.name for out in model.outputs]
    known = measurable + [entry.name for entry in model.inputs]
    columns = _positions(sheet)
    matched = [name for name in columns if name in known]
    sigmas = {name: f"{name}{SIGMA_SUFFIX}" for name in matched if name in measurable}
    sigmas = {name: sigma for name, sigma in sigmas.items() if sigma in columns.keys() - known}
    unmatched = [name for name in columns if name not in {*matched, *sigmas.values()}]
    _refuse_stray_sigmas(unmatched, sheet.header[0], known)
    remarks = [
        f"column {name!r} is left out: it is no state, output or input{suggestion(name, known)}" for name in unmatched
    ]
    if unmatched and not matched:
        raise InputError(f"no column can be used; {remarks[0]}")

    data.times.extend(_times(sheet))
    for name in matched:
        sigma = _sigmas(sheet, columns[sigmas[name]]) if name in sigmas else None
        _add_columns(data, name, sheet.numbers(columns[name]), sigma)
    return remarks


def _positions(sheet: Sheet) -> dict[str, int]:
    """The position of each column after the first, by name. Blank columns are no columns."""
    positions: dict[str, int] = {}
    for position, name in enumerate(sheet.header[1:], start=1):
        if not name and not any(str(cell).strip() for cell in sheet.columns[position]):
            continue
        if not name:
            raise InputError(f"column {position + 1} has no name; the first row must be the header")
        if name in positions:
            raise InputError(f"two columns are named {name!r}; give replicates rows of their own")
        positions[name] = position
    return positions


def _refuse_stray_sigmas(unmatched: list[str], time_name: str, known: list[str]) -> None:
    """Leaving out a column of sigmas would give a fit with other weights than the user's."""
    for name in unmatched:
        owner = name.removesuffix(SIGMA_SUFFIX)
        if owner != name and owner == time_name:
            raise InputError(f"column {name!r}: this version takes the first column as exact")
        if owner != name and owner in known:
            raise InputError(f"column {name!r}: there is no column of measurements of {owner!r}")


def _times(sheet: Sheet) -> list[float]:
    times = sheet.numbers(0)
    if None in times:
        raise InputError(f"{sheet.place(times.index(None), 0)}: the time is missing")
    return [time for time in times if time is not None]


def _sigmas(sheet: Sheet, column: int) -> list[float | None]:
    sigmas = sheet.numbers(column)
    for row, sigma in enumerate(sigmas):
        if sigma is not None and sigma <= 0:
            raise InputError(f"{sheet.place(row, column)}: a sigma must be positive, not {sigma:g}")
    return sigmas


def _add_columns(data: Data, name: str, values: Sequence[Any], sigmas: Sequence[Any] | None) -> None:
    """Adds one Column for the values that have a sigma, and one for those that have none."""
    filled = [row for row, value in enumerate(values) if value is not None]
    with_sigma = [row for row in filled if sigmas[row] is not None] if sigmas else []
    without_sigma = [row for row in filled if sigmas[row] is None] if sigmas else filled
    for rows, own_sigmas in ((with_sigma, sigmas), (without_sigma, None)):
        if rows:
            data.columns.add(
                name=name,
                values=[values[row] for row in rows],
                rows=rows if len(rows) < len(values) else None,
                sigmas=[own_sigmas[row] for row in rows] if own_sigmas else None,
            )
