"""The messages of Discriminate."""

import math
from collections.abc import Iterable, Mapping

from plantfit.v1 import discriminate_pb2 as pb
from plantfit_service.discrimination.discriminate import of_candidate
from plantfit_service.discrimination.evidence import Evidence
from plantfit_service.discrimination.fitting import Failure, Fitted
from plantfit_service.discrimination.likelihood import check_candidate
from plantfit_service.discrimination.options import DiscriminateOptions, Nesting
from plantfit_service.discrimination.ranking import Ranked
from plantfit_service.discrimination.reduction import Reduction, Trial
from plantfit_service.discrimination.result import Discrimination
from plantfit_service.discrimination.statistics import NestedTest
from plantfit_service.errors import InputError
from plantfit_service.estimation.problem import Problem
from plantfit_service.model.cache import ModelCache
from plantfit_service.server.mapping.fields import read_finite
from plantfit_service.server.mapping.fit import write_fit
from plantfit_service.server.mapping.overlap import read_overlap_options, write_overlap
from plantfit_service.server.mapping.problem import read_problem
from plantfit_service.server.mapping.results import write_warnings, write_work

_LEAST_SIGNIFICANCE = 1e-12  # far below it, the quantiles of F underflow


def read_candidates(messages: Iterable[pb.Candidate], models: ModelCache) -> dict[str, Problem]:
    problems: dict[str, Problem] = {}
    for position, message in enumerate(messages, start=1):
        if not message.name:
            raise InputError(f"candidates.{position}", "has no name")
        if message.name in problems:
            raise InputError("candidates", f"two are named {message.name!r}")
        try:
            problem = problems[message.name] = read_problem(message.problem, models)
            check_candidate(problem)
        except InputError as error:
            raise of_candidate(message.name, error) from None
    return problems


def read_options(message: pb.DiscriminateOptions) -> DiscriminateOptions:
    significance = message.significance if message.HasField("significance") else DiscriminateOptions.significance
    if not _LEAST_SIGNIFICANCE <= significance < 0.5:
        cause = f"must lie between {_LEAST_SIGNIFICANCE:g} and 0.5, such as 0.05, not {significance}"
        raise InputError("discriminate.significance", cause)
    reduce: dict[str, float] = {}
    for entry in message.reduce:
        field = f"discriminate.reduce.{entry.name}"
        if entry.name in reduce:
            raise InputError(field, "is given twice")
        reduce[entry.name] = read_finite(entry.value, field)
    return DiscriminateOptions(
        nested=tuple(Nesting(entry.smaller, entry.larger) for entry in message.nested),
        significance=significance,
        split=message.split,
        reduce=reduce,
        reduce_all=message.reduce_all,
        overlap=read_overlap_options(message.overlap) if message.HasField("overlap") else None,
        seed=message.seed,
    )


def write_discrimination(message: pb.DiscriminateResponse, result: Discrimination) -> None:
    message.converged = result.converged
    message.verdict.CopyFrom(pb.Verdict(**vars(result.verdict)))
    for name, ranked in result.ranking.items():
        candidate = message.candidates.add(name=name)
        _write_ranked(candidate, ranked)
        if name in result.evidences:
            _write_evidence(candidate.evidence, result.evidences[name], result.evidences)
        if name in result.reductions:
            _write_reduction(candidate.reduction, name, result.reductions[name])
        if name in result.overlaps:
            write_overlap(candidate.overlap, result.overlaps[name], ranked.fitted.fit.problem)
    for name, failure in result.failures.items():
        candidate = message.candidates.add(name=name, failure=failure.cause)
        candidate.sum_of_squares = candidate.log_likelihood = candidate.aic = candidate.aicc = candidate.bic = math.nan
    for pair, test in result.nested_tests.items():
        tests = message.f_tests if test.degrees_of_freedom else message.likelihood_ratio_tests
        _write_test(tests.add(), pair, test)
    for rivals in result.rival_tests:
        message.rival_tests.add(**rivals._asdict())
    for names, split in result.split_tests.items():
        preferred = "" if split.winner is None else names[split.winner]
        entry = message.split_tests.add(first=names[0], second=names[1], p_value=split.p_value, preferred=preferred)
        for ratio in split.ratios:
            entry.ratios.add(statistic=ratio.statistic, lower=ratio.lower, upper=ratio.upper)
    write_warnings(message.warnings, result.findings)
    write_work(message.work, result.work)


def _write_ranked(message: pb.RankedCandidate, ranked: Ranked) -> None:
    write_fit(message.fit, ranked.fitted.fit, ranked.fitted.uncertainty)
    message.converged, message.sum_of_squares = message.fit.converged, message.fit.sum_of_squares
    message.log_likelihood, message.estimated = -ranked.deviance / 2, ranked.estimated
    message.aic, message.aicc, message.bic = ranked.criteria
    message.aic_weight, message.aicc_weight, message.bic_weight = ranked.weights


def _write_evidence(message: pb.Evidence, evidence: Evidence, rivals: Mapping[str, Evidence]) -> None:
    greatest = max(each.log_evidence for each in rivals.values())
    message.log_evidence, message.standard_error = evidence.log_evidence, evidence.standard_error
    message.bayes_factor = math.exp(evidence.log_evidence - greatest)
    message.probability = message.bayes_factor / sum(math.exp(each.log_evidence - greatest) for each in rivals.values())


def _write_test(message: pb.NestedTest, pair: Nesting, test: NestedTest) -> None:
    message.CopyFrom(pb.NestedTest(smaller=pair.smaller, larger=pair.larger, rejected=test.rejected, **vars(test)))


def _write_reduction(message: pb.Reduction, candidate: str, reduction: Reduction) -> None:
    for name, trial in reduction.trials.items():
        entry = message.trials.add(name=name, value=trial.fixed[name], can_be_fixed=trial.passed)
        if isinstance(trial.test, Failure):
            entry.failure = trial.test.cause
        else:
            _write_test(entry.test, _pair(candidate, trial), trial.test)
    if (trial_of_all := reduction.reduced) is None:
        return
    for name, value in trial_of_all.fixed.items():
        message.fixed.add(name=name, value=value)
    if isinstance(trial_of_all.test, NestedTest) and isinstance(trial_of_all.outcome, Fitted):
        _write_test(message.test, _pair(candidate, trial_of_all), trial_of_all.test)
        write_fit(message.fit, trial_of_all.outcome.fit, trial_of_all.outcome.uncertainty)


def _pair(candidate: str, trial: Trial) -> Nesting:
    values = ", ".join(f"{name} = {value:g}" for name, value in trial.fixed.items())
    return Nesting(f"{candidate} with {values}", candidate)
