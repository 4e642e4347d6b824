"""Residuals and their Jacobian in blocks: what the optimiser and a residual function share."""

import functools
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from plantfit_service.model.spec import Floats
from plantfit_service.native.memory import Blueprint, Ints, Reals, Struct

ROUNDING = float(np.finfo(float).eps)
_LARGEST_REMEMBERED = 64  # unknowns and blocks


class System(Struct):
    """The optimiser writes `point`, `accuracy` and `ceiling`; the residual function writes the rest.

    `cost` is what is minimised. It may be any function whose gradient is 2 J'r and whose Hessian is
    near 2 J'J, so a reweighted criterion needs no change to the optimiser.
    """

    point: Reals  # [unknown]
    accuracy: float  # the relative error allowed in the predictions
    ceiling: float  # if positive, a sum of squares above it need not be finished: any larger cost will do
    cost: float
    magnitude: float  # the norm of the weighted predictions, which turns `accuracy` into an error of r
    residuals: Reals  # [row], block after block
    jacobian: Reals  # per block, [the block's unknown, row]
    predictions: Reals  # whatever should be kept of the best point
    prediction_count: int

    unknowns: int
    shared: int  # how many of them every block depends on
    blocks: int
    rows: int
    row_start: Ints  # [block + 1], into `residuals`
    block_start: Ints  # [block + 1], into `jacobian`
    lead: Ints  # [block], its first unknown; the block's columns are those of that row of the triangle

    # The pattern of the triangle [R | Q'r]: a row per unknown, and a last one for the residuals' column.
    # A row without its first entry has the pattern of the row that its second entry names.
    order: Ints  # [unknown], the order of elimination
    start: Ints  # [unknown + 2], into `columns`
    columns: Ints
    entries: int


def new_system(
    shared: Sequence[int], own: Sequence[Sequence[int]], rows: Sequence[int], prediction_count: int = 0
) -> System:
    """Block b has rows[b] residuals, which depend on the unknowns own[b] and then `shared`, in that order."""
    shape = tuple(shared), tuple(map(tuple, own)), tuple(rows), prediction_count
    is_small = len(shared) + len(own) + sum(map(len, own)) <= _LARGEST_REMEMBERED
    return (_remembered_blueprint if is_small else _blueprint)(*shape).build()


def _blueprint(
    shared: Sequence[int], own: Sequence[Sequence[int]], rows: Sequence[int], prediction_count: int
) -> Blueprint[System]:
    order = [*(unknown for block in own for unknown in block), *shared]
    count = len(order)
    tail = [*shared, count]
    patterns = {unknown: tail[k:] for k, unknown in enumerate(tail)}
    for block in own:
        patterns.update((unknown, [*block[k:], *tail]) for k, unknown in enumerate(block))
    in_turn = [patterns[unknown] for unknown in range(count + 1)]
    row_start = [0, *accumulate(rows)]
    block_start = [0, *accumulate(height * (len(block) + len(shared)) for block, height in zip(own, rows, strict=True))]
    return Blueprint(
        System,
        point=count,
        residuals=row_start[-1],
        jacobian=block_start[-1],
        predictions=prediction_count,
        prediction_count=prediction_count,
        unknowns=count,
        shared=len(shared),
        blocks=len(rows),
        rows=row_start[-1],
        row_start=row_start,
        block_start=block_start,
        lead=[block[0] if block else tail[0] for block in own],
        order=order,
        start=[0, *accumulate(map(len, in_turn))],
        columns=[column for pattern in in_turn for column in pattern],
        entries=sum(map(len, in_turn)),
    )


_remembered_blueprint = functools.lru_cache(maxsize=64)(_blueprint)


def block_of(system: System, block: int) -> tuple[Floats, Floats]:
    """Views of one block's residuals [row] and Jacobian [row, the block's unknown]."""
    rows, entries, start = system.array("row_start"), system.array("block_start"), system.array("start")
    residuals = system.array("residuals")[rows[block] : rows[block + 1]]
    lead = system.array("lead")[block]
    width = start[lead + 1] - start[lead] - 1
    return residuals, system.array("jacobian")[entries[block] : entries[block + 1]].reshape(width, len(residuals)).T


def dense_jacobian(system: System) -> Floats:
    """A copy of the whole Jacobian [row, unknown]."""
    rows, start = system.array("row_start"), system.array("start")
    dense = np.zeros((rows[-1], system.unknowns))
    for block, lead in enumerate(system.array("lead")):
        columns = system.array("columns")[start[lead] : start[lead + 1] - 1]
        dense[rows[block] : rows[block + 1], columns] = block_of(system, block)[1]
    return dense
