"""Counters of what a call cost."""

from plantfit_service.frozen import frozen


@frozen()
class Work:
    compilations: int = 0
    iterations: int = 0
    evaluations: int = 0
    failed_evaluations: int = 0
    steps: int = 0
    rejected_steps: int = 0
    rate_evaluations: int = 0
    factorisations: int = 0
    switches: int = 0

    def __add__(self, other: "Work") -> "Work":
        return Work(*map(sum, zip(vars(self).values(), vars(other).values(), strict=True)))
