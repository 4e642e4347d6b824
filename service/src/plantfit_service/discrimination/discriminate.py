"""The front door of discrimination."""

from collections.abc import Mapping
from functools import partial

from plantfit_service.discrimination.comparable import check_comparable
from plantfit_service.discrimination.contest import Contest
from plantfit_service.discrimination.evidence import find_evidence
from plantfit_service.discrimination.fitting import Failure
from plantfit_service.discrimination.likelihood import without_priors
from plantfit_service.discrimination.nesting import find_nestings
from plantfit_service.discrimination.options import DiscriminateOptions
from plantfit_service.discrimination.overlap.overlap import check_overlap, find_overlap
from plantfit_service.discrimination.pairs import binding_tests, nested_tests, rival_tests
from plantfit_service.discrimination.ranking import rank
from plantfit_service.discrimination.reduction import Reduction, check_targets, reduce, targets_of
from plantfit_service.discrimination.remarks import fit_findings, remarks
from plantfit_service.discrimination.result import Discrimination
from plantfit_service.discrimination.split import check_split, split_tests
from plantfit_service.discrimination.verdict import decide
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.findings import Finding
from plantfit_service.parallel import Map, serial_map
from plantfit_service.progress import Progress, Report, silent
from plantfit_service.stop import Stop


def discriminate(
    problems: Mapping[str, Problem],
    options: DiscriminateOptions,
    stop: Stop,
    spread: Map = serial_map,
    report: Report | None = None,
) -> Discrimination:
    """Fits, ranks and tests the candidates. Raises InputError, or StoppedError if there was no time for any fit."""
    report = report or silent
    with_priors, problems = problems, {name: without_priors(problem) for name, problem in problems.items()}
    _check(problems, options)
    nestings = find_nestings(problems, options.nested)
    report(Progress("candidates", 0, len(problems)))
    contest = Contest(problems, nestings, stop, spread)
    report(Progress("candidates", len(problems), len(problems)))
    contest.start_smaller_from_larger()
    contest.start_larger_from_smaller()
    if not contest.fitted:
        stop.check()
        _refuse_if_all_are_bad(contest)
    result = _compare(contest, _reduce_all(contest, options, stop, spread, report), options)
    _add_other_methods(result, options, stop, spread, report)
    if any(problem.priors for problem in with_priors.values()):
        report(Progress("Bayes factors", 0, len(result.ranking)))
        _add_evidences(result, with_priors, options.seed, stop, spread)
    if stop.requested:
        message = "Time ran out, so fits may have ended early and tests may be missing. Allow more time."
        result.findings.append(Finding("NOT_CONVERGED", message))
    best = next(iter(result.ranking.values()), None)
    result.converged = best is not None and best.fitted.converged and not stop.requested
    evidences = {name: each.log_evidence for name, each in result.evidences.items() if each.settled}
    tests = binding_tests(contest, result.nested_tests)
    result.verdict = decide(result.ranking, tests, evidences, options.significance, list(remarks(result)))
    return result


def _check(problems: Mapping[str, Problem], options: DiscriminateOptions) -> None:
    if len(problems) < (1 if options.reduce or options.reduce_all or options.overlap else 2):
        raise InputError("candidates", "give two or more to compare, or one with a reduction or an overlap")
    check_comparable(problems)
    check_targets(problems, options)
    if options.split:
        check_split(problems)
    if options.overlap:
        check_overlap(problems)


def _refuse_if_all_are_bad(contest: Contest) -> None:
    """What no candidate can take, such as linearly dependent data, is a fault of the request."""
    errors = [each.bad_input for each in contest.outcomes.values() if isinstance(each, Failure) and each.bad_input]
    if len(errors) == len(contest.outcomes):
        raise of_candidate(next(iter(contest.outcomes)), errors[0])


def of_candidate(name: str, error: InputError) -> InputError:
    return InputError(f"candidates.{name}: {error.field}", error.cause, error.column)


def _reduce_all(
    contest: Contest, options: DiscriminateOptions, stop: Stop, spread: Map, report: Report
) -> dict[str, Reduction]:
    """If a restricted fit beats its whole model, that is fitted again from there, and the reductions start over."""

    def one_pass() -> dict[str, Reduction]:
        reductions = {}
        for done, (name, whole) in enumerate(contest.fitted.items()):
            if targets := targets_of(contest.problems[name], options):
                report(Progress("reductions", done, len(contest.problems)))
                reductions[name] = reduce(contest.problems[name], whole, targets, options.significance, stop, spread)
        return reductions

    reductions = one_pass()
    if donors := [(name, each.improvement) for name, each in reductions.items() if each.improvement]:
        contest.start_from(donors)
        contest.start_larger_from_smaller()
        return one_pass()
    return reductions


def _compare(contest: Contest, reductions: dict[str, Reduction], options: DiscriminateOptions) -> Discrimination:
    ranking = rank(contest.fitted)
    failures = {name: outcome for name, outcome in contest.outcomes.items() if isinstance(outcome, Failure)}
    tests, doubts = nested_tests(contest, options.significance)
    rivals = rival_tests(list(ranking), contest.nestings, binding_tests(contest, tests))
    result = Discrimination(ranking, failures, tests, rivals, reductions, [], contest.work)
    result.findings += [*fit_findings(result, contest.problems), *doubts]
    return result


def _add_other_methods(
    result: Discrimination, options: DiscriminateOptions, stop: Stop, spread: Map, report: Report
) -> None:
    fits = {name: ranked.fitted for name, ranked in result.ranking.items()}
    if options.split:
        report(Progress("split data", 0, len(fits)))
        result.split_tests, findings = split_tests(fits, options.significance, stop, spread)
        result.findings += findings
    if options.overlap:
        report(Progress("overlaps", 0, len(fits)))
        found = spread(partial(find_overlap, options.overlap, options.seed, stop), fits.items())
        for name, (overlap, findings) in zip(fits, found, strict=True):
            result.findings += findings
            if overlap:
                result.overlaps[name] = overlap


def _add_evidences(result: Discrimination, problems: Mapping[str, Problem], seed: int, stop: Stop, spread: Map) -> None:
    tasks = [(problems[name], ranked.fitted) for name, ranked in result.ranking.items()]
    for name, evidence in zip(result.ranking, spread(partial(find_evidence, seed, stop), tasks), strict=True):
        if isinstance(evidence, Failure):
            result.findings.append(Finding("NOT_ASSESSED", f"{name} has no Bayes factor: {evidence.cause}.", (name,)))
            continue
        result.evidences[name] = evidence
        if not evidence.settled:
            message = (
                f"A few draws carry the evidence of {name}, so its Bayes factor is unreliable and the verdict does "
                "without it. The posterior is far from normal: narrow the priors, or fix what the data leave open."
            )
            result.findings.append(Finding("UNSETTLED", message, (name,)))
