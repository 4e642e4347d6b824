"""The Matrix message."""

from collections.abc import Iterable

import numpy as np

from plantfit.v1 import estimate_pb2
from plantfit_service.errors import InputError
from plantfit_service.estimation.block_matrix import BlockMatrix
from plantfit_service.model.spec import Floats
from plantfit_service.server.mapping.fields import write_floats


def write_matrix(message: estimate_pb2.Matrix, names: Iterable[str], entries: Floats | BlockMatrix) -> None:
    message.names.extend(names)
    if not isinstance(entries, BlockMatrix):
        write_floats(message, values=entries)
        return
    write_floats(message, factor=entries.factor)
    blocks = entries.blocks.reshape(len(entries.blocks), -1)
    for positions, values in zip(entries.positions.tolist(), blocks.tolist(), strict=True):
        message.blocks.add(positions=positions, values=values)


def read_matrix(message: estimate_pb2.Matrix, field: str) -> Floats | BlockMatrix:
    """Its entries may be infinite or NaN."""
    count = len(message.names)
    if message.blocks:
        return _read_parts(message, field)
    if message.factor:
        raise InputError(f"{field}.factor", "has a meaning only with `blocks`")
    if len(message.values) != count**2:
        raise InputError(f"{field}.values", f"has {len(message.values)} entries, and {count} names need {count**2}")
    return np.array(message.values, float).reshape(count, count)


def _read_parts(message: estimate_pb2.Matrix, field: str) -> BlockMatrix:
    count, size = len(message.names), len(message.blocks[0].positions)
    if message.values:
        raise InputError(field, "has both `values` and `blocks`; keep one form")
    if not count or len(message.factor) % count:
        raise InputError(
            f"{field}.factor", f"has {len(message.factor)} entries, which is no row for each of {count} names"
        )
    if not size or len(message.blocks) * size > count:
        raise InputError(f"{field}.blocks", f"need at least one position each, and at most {count} in all")
    if any(len(block.positions) != size or len(block.values) != size**2 for block in message.blocks):
        raise InputError(f"{field}.blocks", f"must all have {size} positions, as the first has, and {size**2} values")
    positions = np.array([block.positions for block in message.blocks], np.int64)
    if positions.max() >= count or len(np.unique(positions)) < positions.size:
        raise InputError(f"{field}.blocks", f"their positions must differ, and lie below {count}")
    blocks = np.array([block.values for block in message.blocks], float).reshape(-1, size, size)
    return BlockMatrix(np.array(message.factor, float).reshape(count, len(message.factor) // count), positions, blocks)
