"""Numbers and tables as plain text."""

from collections.abc import Iterable, Sequence

SIGNIFICANT_DIGITS = 6


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def number(value: float, digits: int = SIGNIFICANT_DIGITS) -> str:
    """A number to so many significant digits. Adding zero turns -0 into 0."""
    return f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Such as `1 iteration` or `7 iterations`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def cell(value: object) -> str:
    """Any value of a result, on one line."""
    if isinstance(value, float):
        return number(value)
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    if isinstance(value, dict):
        return ", ".join(f"{cell(key)} = {cell(item)}" for key, item in value.items())
    return "" if value is None else printable(str(value))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """Aligned columns under an optional header: the first `labels` to the left, the rest right."""
    lines = [[cell(value) for value in row] for row in (header, *rows) if row]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if header:
        lines.insert(1, ["-" * width for width in widths])
    return "\n".join(_aligned(line, widths, labels) for line in lines)


def paragraphs(*parts: str) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(part for part in parts if part)


def _aligned(cells: list[str], widths: list[int], labels: int) -> str:
    return "  ".join(
        text.ljust(width) if position < labels else text.rjust(width)
        for position, (text, width) in enumerate(zip(cells, widths, strict=True))
    ).rstrip()
