"""Tasks and results as bytes for another process. Machine code and the Stop stay behind: each end has its own."""

import functools
import hashlib
import io
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from plantfit_service.model.cache import Program
from plantfit_service.model.codegen import Library
from plantfit_service.model.structure import Structure
from plantfit_service.native.memory import Struct
from plantfit_service.stop import Stop


class Shipper:
    """Packs and unpacks for one job, at one end."""

    def __init__(self, stop: Stop) -> None:
        self._stop = stop
        self._programs: dict[Structure, Program] = {}

    def pack(self, value: Any) -> bytes:
        """Raises if the value cannot travel."""
        buffer = io.BytesIO()
        _Pickler(buffer, self._reduce).dump(value)
        return buffer.getvalue()

    def unpack(self, packed: bytes) -> Any:
        stand_ins = {_compiled.__name__: self._program, _own_stop.__name__: lambda: self._stop}
        return _Unpickler(io.BytesIO(packed), stand_ins).load()

    def _reduce(self, value: Any) -> Any:
        if isinstance(value, Program):
            self._programs[value.structure] = value
            return _compiled, (value.structure,)
        if value is self._stop:
            return _own_stop, ()
        if isinstance(value, Stop | Struct | Library):
            raise pickle.PicklingError(f"a {type(value).__name__} holds addresses of this process")
        return NotImplemented

    def _program(self, structure: Structure) -> Program:
        return self._programs.get(structure) or _compiled(structure)


@functools.cache
def code_version() -> str:
    """A hash of the service's source. A worker that runs other code would give other numbers."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@functools.lru_cache(maxsize=32)
def _compiled(structure: Structure) -> Program:
    return Program(structure, dict.fromkeys(structure.initials, "initial"))


def _own_stop() -> None:
    """A name in the pickle, for which the unpacking end puts in its Stop."""


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, reduce: Callable[[Any], Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._reduce = reduce

    def reducer_override(self, obj: Any) -> Any:
        return self._reduce(obj)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, stand_ins: dict[str, Any]) -> None:
        super().__init__(file)
        self._stand_ins = stand_ins

    def find_class(self, module: str, name: str) -> Any:
        return self._stand_ins[name] if module == __name__ else super().find_class(module, name)
