"""Typed warnings that travel with a result, and phrases for their messages."""

from collections.abc import Iterable, Sequence

from plantfit_service.frozen import frozen


@frozen()
class Finding:
    """`kind` names a WarningKind of the contract without its prefix, such as "ON_BOUND"."""

    kind: str
    message: str
    names: tuple[str, ...] = ()


def listed(names: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else names[0]


def spell_sum(weights: Iterable[float], names: Iterable[str]) -> str:
    """Such as "a - 0.5*b". A name with a weight of 0 is left out."""
    terms = (
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.3g}*'.removeprefix('1*')}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    )
    return " ".join(terms).removeprefix("+ ")
