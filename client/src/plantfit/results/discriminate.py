"""The result of Discriminate."""

import textwrap

from plantfit.results.base import Named, Result
from plantfit.results.fit import FitResult
from plantfit.results.overlap import Overlap
from plantfit.results.shared import Finding, Work
from plantfit.text import number, paragraphs, printable, table
from plantfit.v1 import discriminate_pb2

DIGITS = 4
LINE_WIDTH = 100


class Verdict(Result, shows=discriminate_pb2.Verdict):
    """The candidate that the data prefer, or else those that they cannot tell apart."""

    preferred: str
    undecided: list[str]
    message: str

    def summary(self) -> str:
        return textwrap.fill(printable(self.message), LINE_WIDTH, break_long_words=False, break_on_hyphens=False)


class NestedTest(Result, shows=discriminate_pb2.NestedTest):
    """Whether a larger model fits significantly better than a special case of it."""

    smaller: str
    larger: str
    statistic: float
    p_value: float
    restrictions: int
    degrees_of_freedom: int
    critical_value: float
    rejected: bool


class Reduction(Result, shows=discriminate_pb2.Reduction):
    """Which parameters can be fixed: each alone in `trials`, and together in `fixed`."""

    trials: Named[Result]
    fixed: Named[Result]
    test: NestedTest | None
    fit: FitResult | None

    def summary(self) -> str:
        rows = [
            [trial.name, trial.value, "", "", f"no test: {trial.failure}"]
            if trial.failure
            else [trial.name, trial.value, *_figures(trial.test), "yes" if trial.can_be_fixed else "no"]
            for trial in self.trials
        ]
        if self.test and len(self.fixed) > 1:
            rows.append([" and ".join(each.name for each in self.fixed), "", *_figures(self.test), "yes"])
        return table(["parameter", "value", "statistic", "p", "can be fixed"], rows, labels=5)


class RankedCandidate(Result, shows=discriminate_pb2.RankedCandidate):
    """One candidate's results. If it could not be fitted, `failure` says why."""

    name: str
    converged: bool
    failure: str
    sum_of_squares: float
    log_likelihood: float
    estimated: int
    aic: float
    aicc: float
    bic: float
    aic_weight: float
    aicc_weight: float
    bic_weight: float
    evidence: Result | None
    reduction: Reduction | None
    overlap: Overlap | None
    fit: FitResult | None


class DiscriminateResult(Result, shows=discriminate_pb2.DiscriminateResponse):
    """The candidates best first, the tests between them, and the verdict."""

    converged: bool
    verdict: Verdict
    candidates: Named[RankedCandidate]
    f_tests: Named[NestedTest]
    likelihood_ratio_tests: Named[NestedTest]
    rival_tests: Named[Result]
    split_tests: Named[Result]
    significance: float
    measurements: int
    warnings: Named[Finding]
    work: Work

    def summary(self) -> str:
        details = (
            f"{title} of {printable(candidate.name)}\n{getattr(candidate, part).summary()}"
            for part, title in (("reduction", "Reduction"), ("overlap", "Overlap"))
            for candidate in self.candidates
            if getattr(candidate, part)
        )
        return paragraphs(
            self.verdict.summary(),
            _ranking(self),
            _evidence(self),
            _nested("F", self.f_tests),
            _nested("likelihood ratio", self.likelihood_ratio_tests),
            _rivals(self),
            _splits(self),
            *details,
        )


def _ranking(result: DiscriminateResult) -> str:
    header = ["candidate", "estimated", "sum of squares", "AIC", "weight", "AICc", "weight", "BIC", "weight"]
    rows = []
    for each in result.candidates:
        if each.failure:
            rows.append([f"{each.name} (not fitted)", *[""] * (len(header) - 1)])
            continue
        pairs = ((each.aic, each.aic_weight), (each.aicc, each.aicc_weight), (each.bic, each.bic_weight))
        cells = [cell for criterion, weight in pairs for cell in (f"{criterion:.2f}", f"{weight:.3f}")]
        label = each.name if each.converged else f"{each.name} (not converged)"
        rows.append([label, str(each.estimated), number(each.sum_of_squares), *cells])
    return table(header, rows)


def _evidence(result: DiscriminateResult) -> str:
    known = {each.name: each.evidence for each in result.candidates if each.evidence}
    rows = [
        [name, f"{e.log_evidence:.2f}", f"{e.standard_error:.2f}", number(e.bayes_factor, 3), f"{e.probability:.3f}"]
        for name, e in known.items()
    ]
    return table(["candidate", "ln evidence", "+/-", "Bayes factor", "probability"], rows) if rows else ""


def _nested(statistic: str, tests: list[NestedTest]) -> str:
    header = ["smaller", "larger", statistic, "p", "degrees of freedom", "critical value", "smaller is"]
    rows = [
        [
            test.smaller,
            test.larger,
            *_figures(test),
            [count for count in (test.restrictions, test.degrees_of_freedom) if count],
            number(test.critical_value, DIGITS),
            "rejected" if test.rejected else "not rejected",
        ]
        for test in tests
    ]
    return table(header, rows, labels=2) if rows else ""


def _rivals(result: DiscriminateResult) -> str:
    rows = [[each.first, each.second, each.super_model, each.preferred or "(neither)"] for each in result.rival_tests]
    return table(["rival", "rival", "super-model", "preferred"], rows, labels=4) if rows else ""


def _splits(result: DiscriminateResult) -> str:
    rows = [
        [
            test.first,
            test.second,
            *(f"{each.statistic:.4g} [{each.lower:.3g}, {each.upper:.3g}]" for each in test.ratios),
            number(test.p_value, 2),
            test.preferred or "(neither)",
        ]
        for test in result.split_tests
    ]
    header = ["split data", "against", "ratio 1:2 [limits]", "ratio 2:1 [limits]", "p", "preferred"]
    return table(header, rows, labels=2) if rows else ""


def _figures(test: NestedTest) -> tuple[str, str]:
    return number(test.statistic, DIGITS), number(test.p_value, 3)
