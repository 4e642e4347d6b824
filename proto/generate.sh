#!/bin/sh
# Writes the Python stubs of the contract under the folder $1. `make stubs` runs this with the right tools.
set -eu
proto=$(dirname "$0")
out=$1
rm -f "$out"/plantfit/v1/*_pb2*.py*
python -m grpc_tools.protoc -I"$proto" --python_out="$out" --mypy_out=quiet:"$out" "$proto"/plantfit/v1/*.proto
python -m grpc_tools.protoc -I"$proto" --grpc_python_out="$out" --mypy_grpc_out=quiet:"$out" \
    "$proto"/plantfit/v1/service.proto
