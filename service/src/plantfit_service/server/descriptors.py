"""`python -m plantfit_service.server.descriptors FOLDER` writes the contract in the forms that Envoy reads."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorSet

from plantfit.v1 import service_pb2


def descriptor_set() -> FileDescriptorSet:
    """The service's file and all that it imports, each after its own imports."""
    files: dict[str, bytes] = {}

    def add(file: Any) -> None:
        for dependency in file.dependencies:
            add(dependency)
        files.setdefault(file.name, file.serialized_pb)

    add(service_pb2.DESCRIPTOR)
    descriptors = FileDescriptorSet()
    for serialized in files.values():
        descriptors.file.add().MergeFromString(serialized)
    return descriptors


def known_names() -> str:
    """For deploy/known_names.lua: the kind of each method's request, and for each kind its names with their kinds."""
    kinds: dict[str, dict[str, str]] = {}

    def add(kind: Any) -> str:
        if kind is None:
            return ""
        if hasattr(kind, "values_by_name"):
            names = dict.fromkeys(kind.values_by_name, "")
        elif kind.GetOptions().map_entry:
            value = kind.fields_by_name["value"]
            names = {"*": add(value.message_type or value.enum_type)}
        else:
            names = {name: add(f.message_type or f.enum_type) for f in kind.fields for name in (f.name, f.json_name)}
        kinds[kind.full_name] = names
        return str(kind.full_name)

    [service] = service_pb2.DESCRIPTOR.services_by_name.values()
    kinds["methods"] = {method.name: add(method.input_type) for method in service.methods}
    tables = {kind: ", ".join(f'["{name}"] = "{inner}"' for name, inner in kinds[kind].items()) for kind in kinds}
    return "return {\n" + "".join(f'  ["{kind}"] = {{{table}}},\n' for kind, table in tables.items()) + "}\n"


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plantfit.pb").write_bytes(descriptor_set().SerializeToString())
    (folder / "names.lua").write_text(known_names(), encoding="utf-8")
