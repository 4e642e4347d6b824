"""A set of samples: a plan, or all the candidates for one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plantfit_service.frozen import frozen
from plantfit_service.model.spec import Floats, Indices


@frozen(eq=False)
class Plan:
    runs: Indices  # [sample], into the space's runs
    assays: Indices  # [sample], into the space's assays
    points: Floats  # [sample, axis]: the time, then the settings of the inputs of a model without states
    shares: Floats  # [run, condition] in the unit box; only those of new runs count

    def __len__(self) -> int:
        return len(self.runs)

    def take(self, positions: Indices | Sequence[int]) -> "Plan":
        return replace(self, runs=self.runs[positions], assays=self.assays[positions], points=self.points[positions])

    def joined(self, other: "Plan") -> "Plan":
        """These samples and then the other's, under these conditions."""
        return Plan(
            np.concatenate((self.runs, other.runs)),
            np.concatenate((self.assays, other.assays)),
            np.concatenate((self.points, other.points)),
            self.shares,
        )

    def distinct(self) -> tuple["Plan", Indices]:
        """The different samples, by run and time, and the position among them of each sample."""
        table = np.column_stack((self.runs, self.points, self.assays))
        _, first, positions = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return self.take(first), positions.reshape(-1)
