"""Where a criterion's rows go in the optimiser's System."""

from typing import NamedTuple

import numpy as np

from plantfit_service.estimation.optimiser.system import new_system
from plantfit_service.estimation.predictor import Predictor
from plantfit_service.model.spec import Floats


class Rows(NamedTuple):
    """A criterion at one point."""

    cost: float
    table: Floats  # [J | r], one or two rows for each measurement, over the unknowns of its experiment
    extra: Floats  # [J | r] of priors and regularisation, over all unknowns
    magnitude: float
    kinks: Floats | None


class Layout:
    """The experiments keep their own blocks, unless a prior ties the own unknowns of two of them together.

    `reach` [extra row, unknown] is zero where that row never depends on that unknown.
    """

    def __init__(self, predictor: Predictor, copies: int, reach: Floats) -> None:
        unknowns, count = predictor.problem.unknowns, len(predictor.experiment_of)
        shared, own = unknowns.shared, unknowns.own
        owner = {j: index for index, block in enumerate(own) for j in block}
        touched = [{owner[j] for j in np.flatnonzero(row).tolist() if j in owner} for row in reach]
        blocks = np.array([*np.tile(predictor.experiment_of, copies), *(min(each, default=0) for each in touched)])
        if any(len(each) > 1 for each in touched):
            shared, own, blocks = tuple(range(len(unknowns))), ((),), 0 * blocks
        heights = np.bincount(blocks, minlength=len(own))
        self.system = system = new_system(shared, own, heights.tolist(), count)
        slots = np.zeros(len(unknowns), np.int64)
        for block in own:
            slots[[*block, *shared]] = np.arange(len(block) + len(shared))
        self.places = np.argsort(np.argsort(blocks, kind="stable"))  # [row], in the system
        first = system.array("block_start")[blocks] + self.places - system.array("row_start")[blocks]
        top, self._reached = count * copies, np.nonzero(reach)
        self._entries = first[:top, None] + heights[blocks[:top], None] * slots[np.tile(predictor.columns, (copies, 1))]
        rows = top + self._reached[0]
        self._extra_entries = first[rows] + heights[blocks[rows]] * slots[self._reached[1]]

    def write(self, rows: Rows) -> None:
        system = self.system
        system.cost, system.magnitude = rows.cost, rows.magnitude
        system.array("residuals")[self.places] = np.concatenate([rows.table[:, -1], rows.extra[:, -1]])
        system.array("jacobian")[self._entries] = rows.table[:, :-1]
        system.array("jacobian")[self._extra_entries] = rows.extra[self._reached]
