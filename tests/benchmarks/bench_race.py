"""One evaluation and one whole fit, against pydiffsol, CasADi and SciPy, on one core.

The peers run at rtol 1e-6. For the evaluation, plantfit gets the loosest tolerance at which it is at least as
accurate as the fastest peer. Its fit has default options, and goes through gRPC to another process.
"""

import math
import os
import statistics
from functools import partial

import numpy as np

from plantfit_service.estimation.objective import Objective
from plantfit_service.estimation.optimiser.system import dense_jacobian
from tests.benchmarks.measuring import duration, interleaved, one_core, report, seconds
from tests.benchmarks.peers.base import PeerError
from tests.benchmarks.peers.with_casadi import Casadi
from tests.benchmarks.peers.with_diffsol import Diffsol
from tests.benchmarks.peers.with_scipy import Scipy
from tests.benchmarks.problems import compiled, find
from tests.benchmarks.serving import remote_client

CASES = ("enzyme", "barnes/I", "gasoil", "pinene", "marine", "tclab", "dow", "chain-20", "chain-100")
STIFF = ("enzyme", "dow", "chain-20", "chain-100")
TIGHT = 1e-12
SAME_OPTIMUM = 1e-3  # in the sum of squares; the two valleys of dow differ by 6e-4
HOPELESS = 4  # a peer this many times slower than the best is timed once


def peers_for(case):
    if case == "dow":  # with its default options, no peer follows the right root
        options = {"atols": {"H": 1e-20}, "scales_columns": False, "suppress_algebraic": True, "calc_ic": False}
        return {"CasADi": partial(Casadi, **options)}
    methods = ("bdf",) if case in STIFF else ("bdf", "tsit45")
    return {f"pydiffsol {each}": partial(Diffsol, method=each) for each in methods} | {"CasADi": Casadi, "SciPy": Scipy}


def error(tight, residuals, jacobian):
    """The largest error of a prediction or of a column of the Jacobian, against the largest entry."""
    columns = np.abs(jacobian - tight.jacobian).max(axis=0) / np.abs(tight.jacobian).max(axis=0)
    size = np.abs(tight.predictions * tight.weights).max()
    return max(np.abs(residuals - tight.residuals).max() / size, columns.max())


def timed(calls):
    once = {name: min(seconds(call), seconds(call)) for name, call in calls.items()}
    best = min(time for name, time in once.items() if name != "plantfit")
    return once | interleaved({name: call for name, call in calls.items() if once[name] < HOPELESS * best})


def race_evaluation(problem, peers, point):
    objective = Objective(problem)
    tight = Tight(objective, point)
    errors = {name: error(tight, *peer.evaluate(point)) for name, peer in peers.items()}
    calls = {name: partial(peer.evaluate, point) for name, peer in peers.items()}
    first = interleaved(calls, budget=0.2, rounds=3)
    for rtol in np.geomspace(1e-3, 1e-10, 57).tolist():
        objective.fill(point, rtol)
        errors["plantfit"] = error(tight, objective.system.array("residuals"), dense_jacobian(objective.system))
        if errors["plantfit"] <= errors[min(first, key=first.get)]:
            break
    return timed(calls | {"plantfit": partial(objective.fill, point, rtol)}), errors


class Tight:
    def __init__(self, objective, point):
        evaluation = objective.evaluate(point, TIGHT)
        self.predictions, self.residuals, self.jacobian = (
            evaluation.predictions,
            evaluation.residuals,
            evaluation.jacobian,
        )
        self.weights = objective.weights


def race(client, case, problem):
    """Prints each contestant's figures, and gives plantfit's lead in the evaluation and in the fit."""
    inner, peers = compiled(problem), {}
    for name, make in peers_for(case).items():
        try:
            peers[name] = make(inner)
        except PeerError as reason:
            print(f"{case:<10}{name:<18}does not run: {reason}")
    fit = client.fit(problem)
    point = inner.unknowns.to_point(np.array(list(fit.values.values())))
    evaluations, errors = race_evaluation(inner, peers, point)
    points = {name: peer.fit() for name, peer in peers.items()} | {"plantfit": point}
    costs = {name: Objective(inner).evaluate(each, TIGHT).cost for name, each in points.items()}
    arrived = [name for name in costs if math.isclose(costs[name], min(costs.values()), rel_tol=SAME_OPTIMUM)]
    if not fit.converged or "plantfit" not in arrived or len(arrived) < 2:
        raise SystemExit(f"{case}: the contestants disagree on the optimum: {costs}")
    fits = timed({name: peers[name].fit if name in peers else partial(client.fit, problem) for name in arrived})
    for name, cost in costs.items():
        took = duration(fits[name]) if name in fits else "elsewhere"
        print(
            f"{case:<10}{name:<18}{duration(evaluations[name]):>11}{errors[name]:>9.1e}{took:>11}{cost:>16.8g}",
            flush=True,
        )
    return [min(times[name] for name in times if name in peers) / times["plantfit"] for times in (evaluations, fits)]


def run():
    leads = {}
    print(f"{'case':<10}{'contestant':<18}{'evaluation':>11}{'error':>9}{'fit':>11}{'sum of squares':>16}")
    with one_core(), remote_client() as client:
        for case in os.environ.get("CASES", "").split() or CASES:
            if problem := find(case):
                leads[case] = race(client, case, problem)
            else:
                print(f"{case:<10}is not at hand")
    for case, (evaluation, _) in leads.items():
        report(f"{case}: residuals and Jacobian, lead over the fastest peer", evaluation, "times", at_least=5)
    for case, (_, fit) in leads.items():
        report(f"{case}: fit, lead over the fastest peer", fit, "times", at_least=1)
    report(
        "fit, geometric mean of the leads", statistics.geometric_mean(x for _, x in leads.values()), "times", at_least=5
    )
