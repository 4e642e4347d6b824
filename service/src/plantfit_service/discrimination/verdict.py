"""The conclusion, in plain words."""

import math
from collections.abc import Mapping, Sequence

from plantfit_service.discrimination.options import Nesting
from plantfit_service.discrimination.ranking import Ranked
from plantfit_service.discrimination.statistics import NestedTest
from plantfit_service.findings import listed
from plantfit_service.frozen import frozen


@frozen()
class Verdict:
    preferred: str
    undecided: tuple[str, ...]
    message: str


def decide(
    ranking: Mapping[str, Ranked],
    tests: Mapping[Nesting, NestedTest],
    log_evidences: Mapping[str, float],
    significance: float,
    remarks: Sequence[str] = (),
) -> Verdict:
    """Rules candidates out by a test, then by long odds, then as needlessly large. `remarks` end the message."""
    if len(ranking) < 2:
        lone = f"There is nothing to compare {', '.join(ranking)} with." if ranking else "Nothing could be fitted."
        return Verdict("", (), " ".join(remarks) or lone)
    reasons = _rejected(ranking, tests)
    reasons |= _outweighed({n: r for n, r in ranking.items() if n not in reasons}, tests, log_evidences, significance)
    reasons |= _needless([name for name in ranking if name not in reasons], tests)
    standing = tuple(name for name in ranking if name not in reasons)
    sentences = [reasons[name] for name in ranking if name in reasons]
    if short := [name for name, each in ranking.items() if not each.fitted.converged]:
        sentences.append(f"This is provisional: the fit of {listed(short)} did not converge, and may yet improve.")
    if len(standing) == 1:
        return Verdict(standing[0], (), " ".join((f"The data prefer {standing[0]}.", *sentences, *remarks)))
    opening = f"These data cannot tell {standing[0]} from {listed(standing[1:], 'or')}."
    advice = (
        f"To find measurements that can, run `plantfit design` on the files of {standing[0]} and {standing[1]}, "
        'with criterion = "discriminate".'
    )
    return Verdict("", standing, " ".join((opening, *sentences, *remarks, advice)))


def odds(logarithm: float) -> str:
    return f"{math.exp(logarithm):,.{int(logarithm < 2)}f}" if logarithm < math.log(1e6) else "more than a million"


def _rejected(ranking: Mapping[str, Ranked], tests: Mapping[Nesting, NestedTest]) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for larger in ranking:
        for (smaller, other), test in tests.items():
            if other == larger and test.rejected:
                reasons.setdefault(smaller, f"{smaller} fits significantly worse than {larger} ({_p(test)}).")
    return reasons


def _outweighed(
    ranking: Mapping[str, Ranked],
    tests: Mapping[Nesting, NestedTest],
    log_evidences: Mapping[str, float],
    significance: float,
) -> dict[str, str]:
    """Those against which the odds are at least (1 - significance) / significance. Where there is a test, it speaks."""
    if all(name in log_evidences for name in ranking):
        source, scores = "the Bayes factor", {name: log_evidences[name] for name in ranking}
    elif all(math.isfinite(each.criteria.aicc) for each in ranking.values()):
        source, scores = "AICc", {name: -each.criteria.aicc / 2 for name, each in ranking.items()}
    else:
        return {}  # with so few measurements, a close fit is no evidence
    reasons: dict[str, str] = {}
    order = sorted(scores, key=lambda name: -scores[name])
    for position, best in enumerate(order):
        for name in [] if best in reasons else order[position + 1 :]:
            gap, tested = scores[best] - scores[name], (best, name) in tests or (name, best) in tests
            if gap >= math.log((1 - significance) / significance) and not tested:
                reasons.setdefault(name, f"By {source}, the odds on {best} against {name} are {odds(gap)} to 1.")
    return reasons


def _needless(standing: Sequence[str], tests: Mapping[Nesting, NestedTest]) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for smaller in standing:
        for larger in standing:
            if test := tests.get(Nesting(smaller, larger)):
                gain = f"fits no better than chance allows ({_p(test)})" if test.restrictions else "the same fit"
                reasons.setdefault(larger, f"{larger} has more parameters than {smaller}, but {gain}.")
    return reasons


def _p(test: NestedTest) -> str:
    return f"p = {test.p_value:.2g}"
