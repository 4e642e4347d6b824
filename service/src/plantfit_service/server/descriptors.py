"""`python -m plantfit_service.server.descriptors FILE` writes the contract in the form that Envoy reads."""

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


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.parse_args().file.write_bytes(descriptor_set().SerializeToString())
