"""The call of Assess."""

from collections.abc import Mapping, Sequence

from plantfit.calls.base import Call, problem_call
from plantfit.calls.earlier import checked_fit
from plantfit.errors import InputError
from plantfit.problem import Problem
from plantfit.results.assess import AssessResult
from plantfit.results.fit import FitResult
from plantfit.results.progress import OnProgress


def assess(
    problem: Problem,
    *,
    fit: FitResult | None = None,
    estimates: Mapping[str, float] | None = None,
    curvature: bool | None = None,
    level_set: bool | None = None,
    grids: Sequence[Sequence[str]] | None = None,
    profiles: bool | None = None,
    profiled: Sequence[str] | None = None,
    bootstrap: int | None = None,
    posterior: int | None = None,
    keep_draws: bool | None = None,
    seed: int | None = None,
    bands: bool | None = None,
    times: Sequence[float] | None = None,
    derived: Mapping[str, str] | None = None,
    leave_out: Sequence[str] | None = None,
    sensitivity_map: bool | None = None,
    timeout: float | None = None,
    progress: OnProgress | None = None,
) -> Call[AssessResult]:
    """Runs the costly checks of a fit, which it makes first unless given that `fit`, or `estimates` by name.

    The options override the problem's `[assess]`. Each of `grids` is a pair of names.
    """
    if isinstance(estimates, FitResult) or (fit is not None and estimates is not None):
        raise InputError("give either the result of a fit as `fit`, or values by name as `estimates`")
    return problem_call(
        "Assess",
        AssessResult,
        problem,
        timeout,
        progress,
        estimates=estimates if fit is None else checked_fit(fit).values,
        curvature=curvature,
        level_set=level_set,
        grids=None if grids is None else [_pair(names) for names in grids],
        profiles=profiles,
        profiled=profiled,
        bootstrap=bootstrap,
        posterior=posterior,
        keep_draws=keep_draws,
        seed=seed,
        bands=bands,
        times=times,
        derived=derived,
        leave_out=leave_out,
        sensitivity_map=sensitivity_map,
    )


def _pair(names: object) -> Mapping[str, object]:
    if isinstance(names, Mapping):
        return names
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise InputError(f'assess.grids: expected pairs of names, such as [("k1", "k2")], found {names!r}')
    return {"x": names[0], "y": names[1]}
