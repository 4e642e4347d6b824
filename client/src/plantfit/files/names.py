"""What a column's heading, or a name in a long table, stands for."""

import re
from collections.abc import Sequence

from plantfit.errors import InputError, suggestion
from plantfit.files.reading import fold
from plantfit.files.source import SECONDS, Source
from plantfit.v1.model_pb2 import Model

TIME_WORDS = ("t", "time", "timestamp", "time stamp", "datetime", "date time", "date/time", "date")
# The columns of a long table, by the headings that they commonly have.
ROLES = {
    "name": ("name", "tag", "tagname", "tag name", "variable", "signal", "component", "species"),
    "value": ("value", "measurement", "reading"),
    "sigma": ("sigma", "sd", "std"),
    "weight": ("weight",),
    "on": ("on", "use", "include", "flag", "on/off", "active", "enabled"),
    "quality": ("quality", "status"),
}
ROLE_OF = {word: role for role, words in ROLES.items() for word in words}
NOISE_SUFFIX = re.compile(r"(.+)[_ ](sigma|weight)", re.IGNORECASE | re.DOTALL)
UNIT_SUFFIX = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[(.*)\]|\s/\s(.*))", re.DOTALL)


class Names:
    """The model's names, and the user's map from tags to them."""

    def __init__(self, model: Model, source: Source) -> None:
        self.measurable = [state.name for state in model.states] + [output.name for output in model.outputs]
        self.inputs = [entry.name for entry in model.inputs]
        self.known = self.measurable + self.inputs
        self.tags = source.names
        self._ignored = set(map(fold, source.ignore))
        self._exact = {name: name for name in self.known} | dict(source.names)
        self._folded: dict[str, set[str]] = {}
        for spelling, name in self._exact.items():
            self._folded.setdefault(fold(spelling), set()).add(name)
        for tag, name in source.names.items():
            owner = noise[1] if (noise := NOISE_SUFFIX.fullmatch(name)) else name
            if not {name, owner} & {*self.known, *ROLES, "t"}:
                raise InputError(f"names.{tag}: {name!r} is no state, output or input{suggestion(name, self.known)}")

    def candidates(self, heading: str) -> list[str]:
        """What a heading may stand for: as written, else without its unit, else in any letter case."""
        bare = split_unit(heading)[0]
        for spelling in (heading, bare):
            if spelling in self._exact:
                return [self._exact[spelling]]
        return sorted(self._folded.get(fold(heading)) or self._folded.get(fold(bare)) or ())

    def resolve(self, heading: str) -> str:
        """The name that a heading stands for; the heading without its unit if there is none."""
        found = self.candidates(heading)
        if len(found) > 1:
            raise InputError(f"{heading!r} could be {' or '.join(found)}; spell it as the model does")
        return found[0] if found else split_unit(heading)[0]

    def role(self, heading: str) -> str | None:
        """The part that a column would play in a long table."""
        if (found := self.candidates(heading)) and found[0] in ROLES:
            return found[0]
        return ROLE_OF.get(fold(split_unit(heading)[0]))

    def is_known(self, heading: str) -> bool:
        return any(name in self.known for name in self.candidates(heading))

    def is_ignored(self, heading: str) -> bool:
        return fold(heading) in self._ignored or fold(split_unit(heading)[0]) in self._ignored

    def is_time(self, heading: str) -> bool:
        """Whether a heading says time. A model's `T` is not `t`."""
        bare = split_unit(heading)[0]
        if bare in self._exact:
            return self._exact[bare] == "t"
        return fold(bare) in TIME_WORDS

    def score(self, row: Sequence[object]) -> int:
        """How much a row looks like the header."""
        headings = {clean(cell) for cell in row if isinstance(cell, str) or str(cell) in self.tags}
        is_long = {"name", "value"} <= set(map(self.role, headings))
        return sum(2 if self.candidates(text) else self.is_time(text) for text in headings) + 4 * is_long


def clean(cell: object) -> str:
    """A heading or a name, without stray spaces and invisible marks."""
    text = "" if cell is None else str(cell)
    return " ".join((text if text.isprintable() else re.sub("[\0\u200b\ufeff]", "", text)).split())


def split_unit(heading: str) -> tuple[str, str]:
    """`C (mol/L)`, `C [mol/L]` and `C / mol/L` are `C` and `mol/L`."""
    found = UNIT_SUFFIX.fullmatch(heading)
    return (found[1], (found[2] or found[3] or found[4] or "").strip()) if found else (heading, "")


def time_unit_in(text: str) -> float | None:
    """The seconds in the unit that a heading, or a cell of the units row, states."""
    return SECONDS.get(fold(split_unit(text)[1] or text.strip("()[] ")))
