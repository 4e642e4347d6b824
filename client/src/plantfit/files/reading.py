"""The text of a file, however it was encoded, and the tables of a TOML file."""

import codecs
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from plantfit.errors import DataWarning, InputError

# UTF-32 comes first, because its mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# They all agree on digits and separators, so the choice affects only words.
CODE_PAGES = (
    "cp1252",
    "utf-8",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
    "mac-roman",
)
QUOTED_FILE_NAME = re.compile(r'"[^"\n]*\.(?:csv|tsv|txt|dat|xlsx|xlsm)"', re.IGNORECASE)
FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError("is not a valid file name") from None


def locate(folder: Path, name: str) -> Path:
    """A file as Windows would find it: backslashes part folders, and letter case counts only to break a tie."""
    path = folder / name
    try:
        if path.exists():
            return path
        found = Path()
        for part in (folder / name.replace("\\", "/")).parts:
            alike = [] if (found / part).exists() else [p for p in found.iterdir() if fold(p.name) == fold(part)]
            found = alike[0] if len(alike) == 1 else found / part
    except (OSError, ValueError):
        return path
    return found


def fold(text: str) -> str:
    """Text without the differences that people overlook: case, spacing and the forms of Unicode."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def decode(content: bytes, expected: Iterable[str] = ()) -> tuple[str, bool]:
    """The text with plain line ends, and whether it is Unicode. The `expected` words choose among code pages."""
    encoding = _wide_encoding(content)
    try:
        texts, is_unicode = [content.decode(encoding or "utf-8")], True
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"is cut short or damaged: it is not valid {encoding.upper()}") from None
        texts, is_unicode = [content.removeprefix(codecs.BOM_UTF8).decode(CODE_PAGES[0], "replace")], False
    text = texts[0]
    # A few letters of a code page can pass for UTF-8.
    if not encoding and (words := [fold(word) for word in expected if not word.isascii()]) and not content.isascii():
        texts += (content.decode(page, "replace") for page in CODE_PAGES[1:])
        text = max(texts, key=lambda text: sum(map(fold(text).__contains__, words)))
    text = unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return FENCE.sub("", text) if "```" in text else text, is_unicode


def read_text(path: Path) -> str:
    return decode(read_bytes(path))[0]


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    text, is_unicode = decode(read_bytes(path))
    text = QUOTED_FILE_NAME.sub(_keep_backslashes, text).replace("\xa0", " ")
    try:
        tables = tomllib.loads(text)
    except ValueError as error:
        hint = "" if is_unicode else "; the file is not UTF-8, so save it as that"
        raise InputError(f"is not valid TOML: {error}{_line_at_fault(text, str(error))}{hint}") from None
    except RecursionError:
        raise InputError("is nested too deeply") from None
    if not tables:
        raise InputError("the file is empty")
    if not is_unicode and (word := re.search(r"\w*[^\x00-\x7f]+\w*", str(tables))):
        message = f"{path}: is not UTF-8, so it was read as Windows-1252; if {word[0]!r} is wrong, save it as UTF-8"
        warnings.warn(message, DataWarning, stacklevel=1)
    return tables


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero byte in each plain letter."""
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2], content[1:200:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) and not odd.count(0) else None


def _keep_backslashes(name: re.Match[str]) -> str:
    r"""In "data\run.csv" TOML would see a carriage return."""
    is_escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", name[0])
    return name[0] if is_escaped else name[0].replace("\\", "\\\\")


def _line_at_fault(text: str, message: str) -> str:
    if not (found := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = "; write straight quotes" if re.search("[\u2018\u2019\u201c\u201d]", line) else ""
    hint = hint or ("; write numbers with a decimal point" if re.search(r"= *-?\d+,\d", line) else "")
    return f": {line[:120]}{hint}"
