"""The call of Discriminate."""

from collections.abc import Iterable, Mapping
from typing import Any

from plantfit.calls.base import Call, checked
from plantfit.errors import InputError
from plantfit.problem import Problem
from plantfit.results.discriminate import DiscriminateResult
from plantfit.results.progress import OnProgress
from plantfit.v1.discriminate_pb2 import DiscriminateRequest


def discriminate(
    candidates: Iterable[Problem] | Mapping[str, Problem],
    *,
    nested: Iterable[tuple[str, str]] | None = None,
    significance: float | None = None,
    split: bool | None = None,
    reduce: Mapping[str, float] | None = None,
    reduce_all: bool | None = None,
    overlap: bool | Mapping[str, Any] | None = None,
    seed: int | None = None,
    timeout: float | None = None,
    progress: OnProgress | None = None,
) -> Call[DiscriminateResult]:
    """Fits rival models to the same data, and ranks them. Those in a list are named after their files.

    `nested` has pairs (smaller, larger). The options override the `[discriminate]` tables of the problems.
    """
    problems = _named(candidates)
    options = {
        "nested": None if nested is None else [_nesting(pair) for pair in nested],
        "significance": significance,
        "split": split,
        "reduce": reduce,
        "reduce_all": reduce_all,
        "overlap": overlap,
        "seed": seed,
    }
    request = DiscriminateRequest()
    for name, problem in problems.items():
        request.candidates.add(name=name, problem=problem.proto)
        _merge(request.options, problem.request(DiscriminateRequest, **options).options, name)
    return Call("Discriminate", request, DiscriminateResult, timeout, progress)


def _named(candidates: Iterable[Problem] | Mapping[str, Problem]) -> dict[str, Problem]:
    if isinstance(candidates, Mapping):
        return {str(name): checked(problem) for name, problem in candidates.items()}
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        raise InputError(f"expected a list of problems, or a dict of them by name, found a {type(candidates).__name__}")
    problems = [checked(problem) for problem in candidates]
    paths = [problem.path for problem in problems]
    stems = [path.stem if path else str(position) for position, path in enumerate(paths, start=1)]
    named: dict[str, Problem] = {}
    for problem, path, stem in zip(problems, paths, stems, strict=True):
        name = f"{path.absolute().parent.name}/{stem}" if path and stems.count(stem) > 1 else stem
        if name in named:
            raise InputError(f"two candidates would be named {name!r}; give each once, in files of different names")
        named[name] = problem
    return named


def _nesting(pair: object) -> dict[str, object]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"discriminate.nested: expected pairs of names, (smaller, larger), found {pair!r}")
    return {"smaller": pair[0], "larger": pair[1]}


def _merge(options: Any, more: Any, candidate: str) -> None:
    """Lists add up. Any other option must be the same wherever it is given."""
    for field, value in more.ListFields():
        known = getattr(options, field.name)
        if field.is_repeated:
            known.extend([entry for entry in value if entry not in known])
        elif options.HasField(field.name) if field.has_presence else known:
            if known != value:
                raise InputError(f"discriminate.{field.name}: {candidate!r} and an earlier candidate disagree on it")
        else:
            options.MergeFrom(type(options)(**{field.name: value}))
