"""From the options to a goal."""

import numpy as np
from numpy.typing import NDArray

from plantfit_service.design.goals.contrast import Contrast
from plantfit_service.design.goals.flatness import Flatness
from plantfit_service.design.goals.goal import Goal
from plantfit_service.design.goals.precision import Precision
from plantfit_service.design.knowledge import Knowledge
from plantfit_service.design.noise import prior_rows
from plantfit_service.design.options import Aim, Prediction
from plantfit_service.design.prediction import predict
from plantfit_service.design.runs import position_of
from plantfit_service.design.space import Space
from plantfit_service.design.survey import Reach
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.inference.forecast import Forecast, Forecaster
from plantfit_service.model.checks import require_known
from plantfit_service.model.spec import Floats
from plantfit_service.stop import Stop

USUAL_MARGIN = 1.0
_BLEND = 0.02
_MOST_BENT_UNKNOWNS = 12


def choose_goals(space: Space, knowledge: Knowledge, reaches: tuple[Reach, ...], stop: Stop) -> list[Goal]:
    """The goal that was asked for, then those to fall back on in turn if the best plan is singular."""
    options, problem, reach = space.options, space.problems[0], reaches[0]
    if options.aim is Aim.DISCRIMINATE:
        margin = USUAL_MARGIN if options.margin is None and space.samples == 1 else options.margin
        return [Contrast([each.root for each in reaches], knowledge.rows, margin)]
    if not reach.basis.rank:
        raise _undeterminable(problem, reach.basis.undetermined, "design.measure")
    known = knowledge.rows[0]
    overall = Precision(reach.root, known, _each_draw(np.asarray(np.linalg.pinv(reach.root).T, float), known), 0.0)
    if options.aim is Aim.CURVATURE:
        return [_flatness(problem, knowledge, reach, stop), overall]
    if options.prediction:
        targets = predict(problem, options.prediction, knowledge.draws[0], stop).first
        _require_predictable(options.prediction, targets, reach)
        targets = targets[..., None]
    else:
        targets = _each_draw(_targets(space, reach), known)
    asked, blended = (Precision(reach.root, known, targets, options.kappa, blend) for blend in (0.0, _BLEND))
    return [asked, blended, overall] if options.kappa <= 0 else [asked]


def of_interest(space: Space) -> NDArray[np.bool_]:
    """[unknown]: those that are named; or else all, but for those that only a new run has."""
    problem, named = space.problems[0], space.options.parameters
    unknowns = problem.unknowns
    require_known(
        named, {*unknowns.plain_names, *unknowns.names}, "design.parameters", "a parameter that a fit estimates"
    )
    if named:
        return np.isin(unknowns.names, named) | np.isin(unknowns.plain_names, named)
    chosen = np.ones(len(unknowns), bool)
    for run in space.runs:
        chosen[list(unknowns.own[position_of(problem, run.name)])] = not run.is_new
    return chosen if chosen.any() else ~chosen


def _targets(space: Space, reach: Reach) -> Floats:
    """[unknown, target]: the relative changes of the parameters of interest, as far as they can be determined."""
    chosen = of_interest(space)
    determined = reach.basis.determined_part(chosen)
    if not determined.size:
        raise _undeterminable(space.problems[0], chosen, "design.parameters")
    return np.asarray(determined / reach.sizes[:, None])


def _each_draw(targets: Floats, known: Floats) -> Floats:
    return np.repeat(targets[None], len(known), axis=0)


def _undeterminable(problem: Problem, chosen: NDArray[np.bool_], field: str) -> InputError:
    names = ", ".join(np.array(problem.unknowns.names)[chosen])
    return InputError(field, f"no allowed measurement can determine {names}; allow other measurements or conditions")


def _require_predictable(prediction: Prediction, gradients: Floats, reach: Reach) -> None:
    place = f"{prediction.name} at t = {prediction.time:g}"
    if not gradients.any():
        raise InputError("design.prediction", f"{place} depends on no parameter, so it is certain already")
    if np.isinf(reach.basis.error_of(np.median(gradients, axis=0) * reach.sizes)) and len(gradients) == 1:
        raise InputError("design.prediction", f"no allowed measurement can determine {place}")


def _flatness(problem: Problem, knowledge: Knowledge, reach: Reach, stop: Stop) -> Flatness:
    field, draws = "design.criterion", knowledge.draws[0]
    if reach.basis.undetermined.any():
        cause = _undeterminable(problem, reach.basis.undetermined, field).cause
        raise InputError(field, f"curvature needs every parameter, but {cause}, or fix them")
    if reach.basis.rank > _MOST_BENT_UNKNOWNS:
        raise InputError(field, f"curvature takes at most {_MOST_BENT_UNKNOWNS} parameters, not {reach.basis.rank}")
    values, first, second = Forecaster(problem, stop).measured(draws, second_order=True)
    assert second is not None
    first, second = (knowledge.noise.weigh(problem, values, each) for each in (first, second))
    return Flatness(reach.root, Forecast(values, first, second), prior_rows(problem, draws))
