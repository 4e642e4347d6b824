"""The tests of nested pairs, and of two rivals through a super-model."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from plantfit_service.discrimination.contest import Contest
from plantfit_service.discrimination.fitting import Failure, adds_nothing, nested_test
from plantfit_service.discrimination.options import Nesting
from plantfit_service.discrimination.statistics import NO_RESTRICTION, NestedTest
from plantfit_service.findings import Finding


class RivalTest(NamedTuple):
    first: str
    second: str
    super_model: str
    preferred: str  # empty if both or neither are rejected


def nested_tests(contest: Contest, significance: float) -> tuple[dict[Nesting, NestedTest], list[Finding]]:
    """The tests of the pairs that were both fitted, and what limits their worth."""
    fitted, tests, findings = contest.fitted, {}, list[Finding]()
    for pair in contest.nestings:
        if pair.smaller in fitted and pair.larger in fitted:
            test = nested_test(fitted[pair.smaller], fitted[pair.larger], significance)
            if isinstance(test, Failure):
                message = f"There is no test of {pair.smaller} in {pair.larger}: {test.cause}."
                findings.append(Finding("NOT_ASSESSED", message, pair))
            else:
                tests[pair] = test
                findings += _doubts(contest, pair)
    return tests, findings


def binding_tests(contest: Contest, tests: Mapping[Nesting, NestedTest]) -> dict[Nesting, NestedTest]:
    """What a conclusion may rest on: the confirmed nestings, with those in which there was nothing to test."""
    fitted, binding = contest.fitted, {}
    for pair in filter(contest.confirms, contest.nestings):
        if pair in tests:
            binding[pair] = tests[pair]
        elif pair.larger in fitted and adds_nothing(fitted[pair.larger], fitted[pair.smaller]):
            binding[pair] = NO_RESTRICTION
    return binding


def rival_tests(
    names: Sequence[str], nestings: Sequence[Nesting], tests: Mapping[Nesting, NestedTest]
) -> list[RivalTest]:
    """If the super-model rejects exactly one of two rivals, the other is preferred."""
    found = []
    for rivals in combinations(names, 2):
        if rivals in nestings or rivals[::-1] in nestings:
            continue
        for larger in names:
            if all((name, larger) in tests for name in rivals):
                standing = [name for name in rivals if not tests[Nesting(name, larger)].rejected]
                found.append(RivalTest(*rivals, larger, standing[0] if len(standing) == 1 else ""))
    return found


def bound_finding(subject: str, names: Sequence[str]) -> Finding:
    message = (
        f"In the test of {subject}, the restriction puts {', '.join(names)} on a bound. The statistic then lacks its "
        "usual distribution, and the p-value is too large: for one parameter, about twice the true one."
    )
    return Finding("RESTRICTION_ON_BOUND", message, tuple(names))


def _doubts(contest: Contest, pair: Nesting) -> Iterator[Finding]:
    if not contest.confirms(pair):
        message = (
            f"No values of {pair.larger} were found that give the fitted curve of {pair.smaller}. "
            f"Check that {pair.smaller} is a special case of it, within its bounds; otherwise their test means nothing."
        )
        yield Finding("NESTING_NOT_CONFIRMED", message, pair)
    elif names := contest.embeddings[pair].on_bound:
        yield bound_finding(f"{pair.smaller} in {pair.larger}", names)
