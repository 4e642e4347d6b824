"""A sheet's columns matched with the model's names, in the wide layout and in the long one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from plantfit.errors import InputError, suggestion
from plantfit.files.names import NOISE_SUFFIX, Names, clean, split_unit
from plantfit.files.numbers import SWITCH, Numbers
from plantfit.files.reading import fold
from plantfit.files.sheet import Sheet, is_blank
from plantfit.files.source import Source
from plantfit.files.times import Times, read_times, time_column

FLAGS = SWITCH | {"1": True, "1.0": True, "y": True, "good": True, "0": False, "0.0": False, "n": False, "bad": False}
# In a wide table, `flag` or `active` may as well be a signal of the plant.
WIDE_SWITCHES = ("on", "use", "include")


@dataclass
class Series:
    """The filled cells of one name: the row, the value and the sigma, if any, of each."""

    rows: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    sigmas: list[float | None] = field(default_factory=list)


@dataclass
class Block:
    """What one source holds, and the remarks on what was left out of it."""

    times: Times
    series: dict[str, Series] = field(default_factory=dict)
    time_sigmas: list[float] = field(default_factory=list)
    off_rows: list[int] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def read_block(sheet: Sheet, source: Source, names: Names) -> Block:
    """A table is long if it has a column of names and one of values, and wide otherwise."""
    sheet, selectors = _selected(sheet, source)
    sheet, time = time_column(sheet, source, names)
    others = [at for at in range(len(sheet.header)) if at not in (time, *selectors)]
    others = [at for at in others if not names.is_ignored(sheet.header[at])]
    others = [at for at in others if sheet.header[at] or not _is_filler(sheet.columns[at])]
    roles = {at: role for at in others if (role := names.role(sheet.header[at]))}
    is_long = "value" in roles.values() and any(
        role == "name" and not names.is_known(sheet.header[at]) for at, role in roles.items()
    )
    return (_long if is_long else _wide)(sheet, source, names, time, others)


def _is_filler(cells: Sequence[Any]) -> bool:
    """Whether a column without a heading is empty, or only counts the rows as pandas and R save them."""
    counts = ([str(row + first) for row in range(len(cells))] for first in (0, 1))
    return all(map(is_blank, cells)) or list(map(str, cells)) in counts


def _selected(sheet: Sheet, source: Source) -> tuple[Sheet, list[int]]:
    """The rows that `where` asks for, and the columns that it looks at."""
    selectors = []
    for heading, wanted in source.where.items():
        selectors.append(sheet.position(heading, "where"))
        cells = [clean(cell) for cell in sheet.columns[selectors[-1]]]
        if "" in cells:
            raise InputError(
                f"{sheet.place(cells.index(''), selectors[-1])}: is empty, so `where` cannot place the row"
            )
        spell: Any = str if wanted in cells else lambda text: fold(text).removesuffix(".0")
        if not (rows := [row for row, cell in enumerate(cells) if spell(cell) == spell(wanted)]):
            raise InputError(f"where: no row has {wanted!r} in column {heading!r}{suggestion(wanted, set(cells))}")
        sheet = sheet.only(rows)
    return sheet, selectors


def _wide(sheet: Sheet, source: Source, names: Names, time: int, others: list[int]) -> Block:
    parts, unmatched = _wide_parts(sheet, names, time, others)
    for at in unmatched:
        if sheet.header[at] == sheet.header[time] and sheet.columns[at] != sheet.columns[time]:
            raise InputError(
                f"columns {time + 1} and {at + 1} hold different times; give each its own file, or use a long table"
            )
    remarks = [_left_out(f"column {sheet.header[at] or at + 1!r}", sheet.header[at], names) for at in unmatched]
    matched = [name for name, part in parts if part == "value"]
    if unmatched and not matched:
        raise InputError(f"no column can be used; {remarks[0]}")
    if source.time is None and sheet.header[time] in names.measurable:
        remarks.append(f"the first column, {sheet.header[time]!r}, is taken as the time and not as measurements")
    numbers = Numbers(sheet, source, [time, *(at for (_, part), at in parts.items() if part != "on")])
    block = Block(read_times(numbers, time, source), remarks=remarks)
    for name in matched:
        is_input = name in names.inputs
        values: list[Any] = numbers.column(parts[name, "value"], limits=not is_input, switches=is_input)
        sigmas = _sigmas(numbers, parts.get((name, "sigma")), parts.get((name, "weight")))
        rows = [row for row, value in enumerate(values) if value is not None and sigmas[row] != float("inf")]
        block.series[name] = Series(rows, [values[row] for row in rows], [sigmas[r] for r in rows])
        if values and not rows:
            remarks.append(f"column {sheet.header[parts[name, 'value']]!r} holds no values")
    if ("t", "sigma") in parts:
        block.time_sigmas = _time_sigmas(numbers, parts["t", "sigma"], block.times.scale)
    if ("", "on") in parts:
        block.off_rows = [row for row, is_on in enumerate(_flags(sheet, parts["", "on"])) if not is_on]
    return block


def _wide_parts(
    sheet: Sheet, names: Names, time: int, others: list[int]
) -> tuple[dict[tuple[str, str], int], list[int]]:
    """The columns by (name, part), a part being value, sigma, weight or on; and those that match nothing."""
    parts: dict[tuple[str, str], int] = {}
    unmatched = []
    exact = {names.resolve(sheet.header[at]) for at in others if split_unit(sheet.header[at])[0] in names.known}
    for at in others:
        heading = sheet.header[at]
        key = _part(heading, names, sheet.header[time])
        is_loose = not {heading, split_unit(heading)[0]} & {*names.known, *names.tags}
        if key is None or (is_loose and key[1] == "value" and key[0] in exact):
            unmatched.append(at)
        elif parts.setdefault(key, at) != at:
            raise InputError(
                f"two columns are named {key[0] or heading!r} (columns {parts[key] + 1} and {at + 1}); "
                "give replicates rows of their own"
            )
    for (name, part), at in parts.items():
        # Leaving such a column out would give a fit with other weights than the user's.
        is_noise = part in ("sigma", "weight") and (name, part) != ("t", "sigma")
        if is_noise and (name not in names.measurable or (name, "value") not in parts):
            raise InputError(f"column {sheet.header[at]!r}: there is no column of measurements of {name!r}")
    return parts, unmatched


def _part(heading: str, names: Names, time_heading: str) -> tuple[str, str] | None:
    name = names.resolve(heading)
    if name in names.known:
        return name, "value"
    if fold(name) in WIDE_SWITCHES:
        return "", "on"
    if not (noise := NOISE_SUFFIX.fullmatch(name)):
        return None
    is_of_time = fold(noise[1]) in ("t", fold(split_unit(time_heading)[0]))
    if is_of_time and (noise[1] == "t" or noise[1] not in names.known or noise[1] == time_heading):
        return "t", noise[2].lower()
    return (names.resolve(noise[1]), noise[2].lower()) if names.is_known(noise[1]) else None


def _long(sheet: Sheet, source: Source, names: Names, time: int, others: list[int]) -> Block:
    roles: dict[str, int] = {}
    remarks = []
    for at in others:
        if (role := names.role(sheet.header[at])) is None:
            remarks.append(f"column {sheet.header[at] or at + 1!r} is left out: a long table has no such column")
        elif roles.setdefault(role, at) != at:
            pair = f"{sheet.header[roles[role]]!r} and {sheet.header[at]!r}"
            raise InputError(f"the columns {pair} could both be the {role}; put one under `ignore`")
    labels, strangers = _labels(sheet, roles["name"], names)
    if strangers and not labels:
        raise InputError(f"no row can be used; {strangers[0]}")
    sheet = sheet.only(list(labels))
    numbers = Numbers(sheet, source, [time, *(roles[role] for role in ("value", "sigma", "weight") if role in roles)])
    times = read_times(numbers, time, source)
    switches = [_flags(sheet, roles[role], words_only=role == "quality") for role in ("on", "quality") if role in roles]
    off = {at for flags in switches for at, is_on in enumerate(flags) if not is_on}
    sigmas = _sigmas(numbers, roles.get("sigma"), roles.get("weight"))

    # The n-th value of each name at one time goes into the n-th row of that time, as in the wide layout.
    rows: dict[tuple[Any, int], int] = {}
    seen: Counter[tuple[Any, str]] = Counter()
    series = {name: Series() for name in dict.fromkeys(labels.values())}
    for at, (name, moment) in enumerate(zip(labels.values(), times.values, strict=True)):
        row, is_input = rows.setdefault((moment, seen[moment, name]), len(rows)), name in names.inputs
        if at in off or (sigmas[at] == float("inf") and not is_input):
            continue
        if (value := numbers.cell(at, roles["value"], limits=not is_input, switches=is_input)) is not None:
            seen[moment, name] += 1
            target = series[name]
            target.rows.append(row)
            target.values.append(value)
            target.sigmas.append(None if is_input else sigmas[at])
    remarks += [f"{name!r} has no values that can be used" for name in series if not series[name].rows]
    return Block(replace(times, values=[moment for moment, _ in rows]), series, remarks=remarks + strangers)


def _labels(sheet: Sheet, column: int, names: Names) -> tuple[dict[int, str], list[str]]:
    """The model's name in each row that has one, and a remark on each other name."""
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(sheet.columns[column]):
        rows.setdefault(clean(cell), []).append(row)
    labels, remarks = dict[int, str](), []
    for label, found in rows.items():
        try:
            if not label:
                raise InputError("the name is missing")
            name = None if names.is_ignored(label) else names.resolve(label)
        except InputError as error:
            raise InputError(f"{sheet.place(found[0], column)}: {error}") from None
        if name in names.known:
            labels |= dict.fromkeys(found, name)
        elif name is not None:
            remarks.append(_left_out(f"{label!r}, first in row {sheet.row_numbers[found[0]]},", label, names))
    return dict(sorted(labels.items())), remarks


def _left_out(subject: str, heading: str, names: Names) -> str:
    return f"{subject} is left out: it is no state, output or input{suggestion(heading, [*names.known, *names.tags])}"


def _sigmas(numbers: Numbers, sigma: int | None, weight: int | None) -> list[float | None]:
    """A weight is 1/sigma, so that a weight of 0 is an infinite sigma."""
    sheet = numbers.sheet
    if sigma is not None and weight is not None:
        raise InputError(f"give only one of the columns {sheet.header[sigma]!r} and {sheet.header[weight]!r}")
    if (column := weight if sigma is None else sigma) is None:
        return [None] * len(sheet.row_numbers)
    values = numbers.column(column)
    for row, value in enumerate(values):
        if value is not None and (value < 0 or (value == 0 and weight is None)):
            kind = "a sigma must be positive" if weight is None else "a weight must be positive or 0"
            raise InputError(f"{sheet.place(row, column)}: {kind}, not {value:g}")
    return values if weight is None else [None if w is None else 1 / w if w else float("inf") for w in values]


def _time_sigmas(numbers: Numbers, column: int, scale: float) -> list[float]:
    sigmas = [(sigma or 0.0) * scale for sigma in numbers.column(column)]
    if min(sigmas, default=0) < 0:
        raise InputError(f"{numbers.sheet.place(sigmas.index(min(sigmas)), column)}: a sigma cannot be negative")
    return sigmas


def _flags(sheet: Sheet, column: int, words_only: bool = False) -> list[bool]:
    """A quality must be a word: one historian's 0 is good, and another's is bad."""
    cells = sheet.columns[column]
    words = {cell: fold(clean(cell)) for cell in dict.fromkeys(cells)}
    for cell, word in words.items():
        if word not in FLAGS or (words_only and not word.isalpha()):
            expected = "Good or Bad" if words_only else "on or off, 1 or 0, true or false"
            hint = f'to leave the column out, write ignore = ["{sheet.header[column]}"]'
            raise InputError(
                f"{sheet.place(cells.index(cell), column)}: expected {expected}, found {clean(cell)!r}; {hint}"
            )
    return [FLAGS[words[cell]] for cell in cells]
