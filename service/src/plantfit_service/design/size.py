"""How large a design may grow, so that a server can ask before it begins."""

from plantfit_service.design import grids
from plantfit_service.design.options import Aim
from plantfit_service.design.space import Space


def memory_needed(space: Space, threads: int) -> float:
    """Bytes, roughly: several copies of the rows of all candidates, for each search that runs at once."""
    unknowns = sum(len(problem.unknowns) for problem in space.problems)
    width = 1 + unknowns + unknowns**2 * (space.options.aim is Aim.CURVATURE)
    points = grids.most_points(1 + len(space.settings), len(space.options.times), bool(space.options.spacing))
    if space.options.replicate:
        points = max(len(space.experiment(run).times) for run in range(len(space.runs)))
    rows = (points * len(space.runs) * len(space.assays) + 3 * space.samples) * len(space.names)
    grams = 2 * space.samples * (1 + len(space.settings)) * width
    searches = threads if len(space.conditions) else 1
    variables = len(space.conditions) * len(space.runs) + space.samples * bool(space.options.spacing)
    return 8.0 * searches * (4 * max(space.options.draws, 1) * width * (rows + grams) + 12 * variables**2)
