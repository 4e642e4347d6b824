"""Run the gRPC server."""

import os

from plantfit.embedded import server_module


def main(argv: list[str]) -> int:
    # Calls share the cores already, and BLAS reads this as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return int(server_module("main").main(argv))
