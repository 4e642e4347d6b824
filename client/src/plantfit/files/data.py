"""An experiment's `data`: its files or tables, read and packed into columns."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from plantfit.errors import DataWarning, InputError
from plantfit.files.columns import Block, Series, read_block
from plantfit.files.formats import from_file, from_memory
from plantfit.files.names import Names
from plantfit.files.numbers import Above, Below
from plantfit.files.reading import locate
from plantfit.files.source import Source, sources
from plantfit.files.times import on_one_axis
from plantfit.v1.experiment_pb2 import Data
from plantfit.v1.model_pb2 import Model


def fill_data(
    data: Data,
    value: Any,
    place: str,
    model: Model,
    problem_path: Path | None,
    defaults: Mapping[str, Any],
    remarks: list[str],
) -> None:
    """Fills `data` from files beside the problem file, or from columns by name. `defaults` is `[data]`.

    What is left out is issued as a warning, and added to `remarks`.
    """
    blocks = [_read(source, place, model, problem_path, remarks) for source in sources(value, place, defaults)]
    with _at(place):
        axes = on_one_axis([block.times for block in blocks])
    data.Clear()
    for block, times in zip(blocks, axes, strict=True):
        offset = len(data.times)
        data.times.extend(times)
        data.off_rows.extend(offset + row for row in block.off_rows)
        if any(other.time_sigmas for other in blocks):
            data.time_sigmas.extend(block.time_sigmas or [0.0] * len(times))
    for name, series in _merged(blocks).items():
        _add_columns(data, name, series)


def _read(source: Source, place: str, model: Model, problem_path: Path | None, remarks: list[str]) -> Block:
    file = None
    if source.file is not None and source.columns is None:
        file = locate(problem_path.parent if problem_path else Path(), source.file)
        place = f"{place}: {file}"
    with _at(place):
        names = Names(model, source)
        block = read_block(from_file(file, source, names) if file else from_memory(source.columns), source, names)
    for remark in block.remarks:
        remarks.append(f"{place}: {remark}")
        warnings.warn(f"{f'{problem_path}: ' if problem_path else ''}{place}: {remark}", DataWarning, stacklevel=1)
    return block


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _merged(blocks: list[Block]) -> dict[str, Series]:
    merged: dict[str, Series] = {}
    offset = 0
    for block in blocks:
        for name, series in block.series.items():
            target = merged.setdefault(name, Series())
            target.rows += [offset + row for row in series.rows]
            target.values += series.values
            target.sigmas += series.sigmas
        offset += len(block.times.values)
    return merged


def _add_columns(data: Data, name: str, series: Series) -> None:
    """Adds one Column for the values that have a sigma, and one for those that have none."""
    for has_sigma in (True, False):
        chosen = [at for at, sigma in enumerate(series.sigmas) if (sigma is not None) == has_sigma]
        if not chosen:
            continue
        chosen.sort(key=series.rows.__getitem__)
        values = [series.values[at] for at in chosen]
        column = data.columns.add(name=name, values=values)
        if len(chosen) < len(data.times):
            column.rows.extend([series.rows[at] for at in chosen])
        if has_sigma:
            column.sigmas.extend([series.sigmas[at] or 0.0 for at in chosen])
        kinds = set(map(type, values))
        for kind, flags in ((Below, column.below), (Above, column.above)):
            if kind in kinds:
                flags.extend([isinstance(value, kind) for value in values])
