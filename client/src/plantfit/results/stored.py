"""A result on disk: JSON with the format's name and version, the response's type, and the response."""

import json
import os
from pathlib import Path

from google.protobuf import descriptor_pool
from google.protobuf.json_format import ParseDict, ParseError
from google.protobuf.message_factory import GetMessageClass

import plantfit.calls  # noqa: F401  (it brings every kind of result)
from plantfit.errors import InputError, naming
from plantfit.files.reading import read_text
from plantfit.results.base import STORED_FORMAT, STORED_VERSION, Result, view


def load_result(path: str | os.PathLike[str]) -> Result:
    """Reads what `Result.save` wrote."""
    with naming(Path(path)):
        try:
            stored = json.loads(read_text(Path(path)))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"is not a saved result: {error}") from None
        if not isinstance(stored, dict) or stored.get("format") != STORED_FORMAT:
            raise InputError("is not a saved result; write one with `--save` or `result.save(path)`")
        if stored.get("version") != STORED_VERSION:
            raise InputError(f"has format version {stored.get('version')}, not {STORED_VERSION}; upgrade plantfit")
        try:
            kind = GetMessageClass(descriptor_pool.Default().FindMessageTypeByName(stored["type"]))
            return view(ParseDict(stored["result"], kind()))
        except (KeyError, TypeError, ParseError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"is damaged, or from a newer plantfit: {cause}") from None
