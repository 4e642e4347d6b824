"""Run the gRPC server."""

from plantfit.embedded import server_module


def main(argv: list[str]) -> int:
    return int(server_module("main").main(argv))
