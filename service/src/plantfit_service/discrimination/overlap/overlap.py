"""The front door of the overlap methods."""

from collections.abc import Mapping

from plantfit_service.discrimination.fitting import FAILURES, Failure, Fitted
from plantfit_service.discrimination.options import OverlapOptions
from plantfit_service.discrimination.overlap.evaluator import Evaluator
from plantfit_service.discrimination.overlap.linear import maximise_linear
from plantfit_service.discrimination.overlap.result import Overlap
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import Finding
from plantfit_service.stop import Stop

_FIELD = "discriminate.overlap"


def check_overlap(problems: Mapping[str, Problem]) -> None:
    for problem in problems.values():
        problem.require_plain("the overlap")
        for experiment in problem.experiments:
            for column in experiment.measurements:
                if column.sigmas is None and column.name not in problem.sigmas:
                    cause = (
                        f"needs the data's sigmas, and {column.name} in experiment {experiment.name!r} has none; "
                        f"give one under [noise], or a column {column.name}_sigma"
                    )
                    raise InputError(_FIELD, cause)


def find_overlap(
    options: OverlapOptions, seed: int, stop: Stop, candidate: tuple[str, Fitted]
) -> tuple[Overlap | None, list[Finding]]:
    """As much as could be computed of one candidate's overlaps, and what the reader should know."""
    name, fitted = candidate
    overlap, findings = None, []
    try:
        stop.check()
        if not len(fitted.fit.values):
            raise InputError("parameters", "all are fixed, so the model has no spread")
        evaluator = Evaluator(fitted.fit.problem, stop)
        overlap = Overlap(linear := maximise_linear(evaluator, fitted.fit.values, fitted.uncertainty.standard_errors))
        if options.draws:
            from plantfit_service.discrimination.overlap import sampled  # scipy.stats takes long to import

            ensemble = sampled.Ensemble(evaluator, options.draws, seed)
            overlap = Overlap(linear, start := ensemble.estimate(linear.scatter, linear.converged))
            if options.optimise:
                overlap = Overlap(linear, start, sampled.maximise_sampled(ensemble, start))
    except FAILURES as error:
        kind = "" if overlap is None else "optimised " if overlap.sampled else "sampled "
        findings.append(Finding("NOT_ASSESSED", f"{name} has no {kind}overlap: {Failure.of(error).cause}.", (name,)))
    return overlap, findings + (_doubts(name, overlap, options) if overlap else [])


def _doubts(name: str, overlap: Overlap, options: OverlapOptions) -> list[Finding]:
    findings = []
    for kind, estimate in (("linear", overlap.linear), ("optimised", overlap.optimised)):
        if estimate and not estimate.converged:
            message = f"The search for the {kind} overlap of {name} stopped short, so its maximum may be higher."
            findings.append(Finding("NOT_CONVERGED", message, (name,)))
    if failed := max(estimate.failed_draws for estimate in vars(overlap).values() if estimate):
        message = (
            f"{name} cannot be solved at {failed} of {options.draws} drawn parameter sets, which count as no "
            "overlap and are missing from the bands. Bounds or a log scale keep the draws where the model holds."
        )
        findings.append(Finding("NOT_ASSESSED", message, (name,)))
    return findings
