"""CheckModel."""

from plantfit.v1.check_pb2 import CheckModelRequest, CheckModelResponse
from plantfit_service.estimation.criteria.refusals import check_criterion
from plantfit_service.findings import Finding
from plantfit_service.server.call import Call
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.mapping.results import write_warnings
from plantfit_service.solver.simulate import check_start


def check_model(request: CheckModelRequest, call: Call) -> CheckModelResponse:
    has_experiments = bool(request.problem.experiments)
    if not has_experiments:
        request.problem.experiments.add()  # the run that Simulate would make
    problem = read_problem(request.problem, call.models)
    check_criterion(problem)
    check_start(problem.model, problem.experiments, problem.solver, call.stop)

    model, experiments = problem.model.spec, problem.experiments
    response = CheckModelResponse(
        differential_states=[state.name for state in model.states if not state.algebraic],
        algebraic_states=[state.name for state in model.states if state.algebraic],
        outputs=[output.name for output in model.outputs],
        inputs=[entry.name for entry in model.inputs],
        estimated_parameters=problem.unknowns.names,
        experiments=[experiment.name for experiment in experiments] if has_experiments else [],
        measurements=sum(len(column.values) for experiment in experiments for column in experiment.measurements),
    )
    if unused := tuple(problem.model.unused):
        message = f"nothing uses {', '.join(unused)}; look for a slip in an expression, or remove what is not needed"
        write_warnings(response.warnings, [Finding("UNUSED", message, unused)])
    response.work.compilations = problem.model.compilations
    return response
