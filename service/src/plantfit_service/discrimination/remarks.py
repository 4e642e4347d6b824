"""What qualifies a ranking: warnings about the fits, and the views of the methods that do not decide."""

from collections.abc import Iterator, Mapping

from plantfit_service.discrimination.pairs import bound_finding
from plantfit_service.discrimination.reduction import on_bound
from plantfit_service.discrimination.result import Discrimination
from plantfit_service.discrimination.verdict import odds
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import Finding, listed
from plantfit_service.inference.checks import check_fit

_ABOUT_THE_SEARCH = ("NOT_CONVERGED", "UNSTABLE", "UNDETERMINED", "ON_BOUND", "NO_DEGREES_OF_FREEDOM")
_ABOUT_THE_MISFIT = ("RESIDUAL_RUNS", "AUTOCORRELATED", "NOISE_MISMATCH", "LACK_OF_FIT")


def fit_findings(result: Discrimination, problems: Mapping[str, Problem]) -> Iterator[Finding]:
    """Those warnings of the fits that bear on the comparison. A poor fit matters only in the best candidate."""
    for name, failure in result.failures.items():
        yield Finding("NOT_FITTED", f"{name} could not be fitted, and takes no part: {failure.cause}.", (name,))
    for position, (name, ranked) in enumerate(result.ranking.items()):
        fit, uncertainty = ranked.fitted.fit, ranked.fitted.uncertainty
        checks = check_fit(fit, uncertainty).findings if position == 0 else ()
        for finding in (*fit.findings, *uncertainty.findings, *checks):
            if finding.kind in _ABOUT_THE_SEARCH + _ABOUT_THE_MISFIT:
                yield Finding(finding.kind, f"{name}: {finding.message}", finding.names)
    for name, reduction in result.reductions.items():
        # A p-value that is too large cannot overturn a rejection.
        passed = {key: trial.fixed[key] for key, trial in reduction.trials.items() if trial.passed}
        if bounded := on_bound(problems[name], passed):
            yield bound_finding(f"{name} with a parameter fixed", bounded)


def remarks(result: Discrimination) -> Iterator[str]:
    """Sentences for the end of the verdict."""
    kinds = {finding.kind for finding in result.findings}
    if result.failures and result.ranking:
        yield f"{listed(list(result.failures))} could not be fitted, and may be better or worse."
    if kinds.intersection(_ABOUT_THE_MISFIT):
        best = next(iter(result.ranking))
        yield f"The residuals even of {best} do not look like the assumed noise, so every candidate may be wrong."
    if "NESTING_NOT_CONFIRMED" in kinds:
        yield "A nesting could not be confirmed, so its test plays no part in this."
    for pair, test in result.split_tests.items():
        if test.winner is not None:
            yield f"On split data, {pair[test.winner]} does significantly better than {pair[1 - test.winner]}."
    if len(evidences := sorted((-e.log_evidence, name) for name, e in result.evidences.items() if e.settled)) > 1:
        (least, first), (next_least, second) = evidences[:2]
        yield f"The evidence is greatest for {first}: its Bayes factor against {second} is {odds(next_least - least)}."
    if len(result.overlaps) > 1:
        totals = sorted(((each.linear.total, name) for name, each in result.overlaps.items()), key=lambda x: -x[0])
        (most, first), (next_most, second) = totals[:2]
        yield f"The linear overlap is greatest for {first} ({most:.1%}, against {next_most:.1%} for {second})."
        yield "That is a score, not a test."
    yield from _reductions(result)


def _reductions(result: Discrimination) -> Iterator[str]:
    for name, reduction in result.reductions.items():
        if reduction.reduced:
            values = listed([f"{key} = {value:g}" for key, value in reduction.reduced.fixed.items()])
            yield f"{name} fits no significantly worse with {values}."
        elif needed := [f"{key} = {trial.fixed[key]:g}" for key, trial in reduction.trials.items() if trial.tested]:
            yield f"{name} fits significantly worse with {listed(needed, 'or')}."
