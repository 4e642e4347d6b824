"""Bootstrap refits of the enzyme problem, and what the checks add to every fit."""

from plantfit.v1.fit_pb2 import FitResponse
from plantfit_service.estimation.fit import fit
from plantfit_service.inference.checks import check_fit
from plantfit_service.inference.uncertainty import linearised_uncertainty
from plantfit_service.server.mapping.checks import write_checks
from tests.benchmarks import problems
from tests.benchmarks.measuring import interleaved, report
from tests.benchmarks.serving import remote_client


def run():
    enzyme = problems.find("enzyme")
    with remote_client() as client:
        assert client.assess(enzyme, bootstrap=1000).bootstrap.failed_refits == 0
        calls = {
            "bootstrap": lambda: client.assess(enzyme, bootstrap=1000),
            "profiles": lambda: client.assess(enzyme, profiles=True, curvature=True),
            "posterior": lambda: client.assess(enzyme, posterior=4000),
        }
        times = interleaved(calls, rounds=5)
    report("enzyme: 1,000 bootstrap refits, through the server", times["bootstrap"], "s", at_most=1)
    report("enzyme: the fit, its curvature and its three profiles", 1e3 * times["profiles"], "ms")
    report("enzyme: 4,000 draws from the posterior", times["posterior"], "s")

    result = fit(problems.compiled(enzyme))
    uncertainty = linearised_uncertainty(result)
    checks = interleaved({"checks": lambda: write_checks(FitResponse(), check_fit(result, uncertainty))})["checks"]
    report("enzyme: the checks that come with every fit", 1e6 * checks, "us", at_most=80)
