"""The one prediction that a plan is to make certain."""

from dataclasses import replace

import numpy as np

from plantfit_service.design.options import Prediction
from plantfit_service.design.runs import position_of
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.inference.forecast import Forecast, Forecaster
from plantfit_service.model.checks import require_known
from plantfit_service.model.spec import Floats, Input
from plantfit_service.stop import Stop


def predict(problem: Problem, prediction: Prediction, draws: Floats, stop: Stop | None) -> Forecast:
    """Its value and derivatives [draw], for the unknowns' values [draw, unknown]."""
    model, field = problem.model.spec, "design.prediction"
    name = prediction.experiment or problem.experiments[0].name
    require_known([name], [each.name for each in problem.experiments], f"{field}.experiment", "an experiment")
    require_known([prediction.name], model.measurable, f"{field}.name", "a state or an output")
    require_known(prediction.inputs, [each.name for each in model.inputs], f"{field}.inputs", "an input")
    position = position_of(problem, name)
    experiment = problem.experiments[position]
    logged = tuple(column for column in experiment.input_columns if column.name not in prediction.inputs)
    if logged and not model.states:
        raise InputError(f"{field}.inputs", f"needs a value of {logged[0].name!r}, which the data vary")
    if model.states and prediction.time < experiment.start:
        raise InputError(f"{field}.time", f"lies before the start of experiment {name!r}, at {experiment.start:g}")
    inputs = {each.name: each for each in experiment.inputs}
    inputs |= {key: Input.constant(key, value) for key, value in prediction.inputs.items()}
    experiment = replace(experiment, inputs=tuple(inputs.values()), input_columns=logged)
    forecaster = Forecaster(problem, stop)
    values, first, _ = forecaster.derivatives(
        position, experiment, [prediction.name], np.array([prediction.time]), draws
    )
    if not np.isfinite(values + first.sum(axis=-1)).all():
        raise InputError(field, f"{prediction.name} or its derivative is not finite there")
    return Forecast(values[:, 0, 0], first[:, 0, 0])
