"""What a discrimination returns. The mappings are by candidate."""

from dataclasses import dataclass, field

from plantfit_service.discrimination.evidence import Evidence
from plantfit_service.discrimination.fitting import Failure
from plantfit_service.discrimination.options import Nesting
from plantfit_service.discrimination.overlap.result import Overlap
from plantfit_service.discrimination.pairs import RivalTest
from plantfit_service.discrimination.ranking import Ranked
from plantfit_service.discrimination.reduction import Reduction
from plantfit_service.discrimination.statistics import NestedTest, SplitTest
from plantfit_service.discrimination.verdict import Verdict
from plantfit_service.findings import Finding
from plantfit_service.work import Work


@dataclass(eq=False)
class Discrimination:
    ranking: dict[str, Ranked]  # best first
    failures: dict[str, Failure]
    nested_tests: dict[Nesting, NestedTest]
    rival_tests: list[RivalTest]
    reductions: dict[str, Reduction]
    findings: list[Finding]
    work: Work
    split_tests: dict[tuple[str, str], SplitTest] = field(default_factory=dict)
    evidences: dict[str, Evidence] = field(default_factory=dict)
    overlaps: dict[str, Overlap] = field(default_factory=dict)
    verdict: Verdict = field(default=Verdict("", (), ""))
    converged: bool = False
