"""A problem with a closed form, and the command line in this process."""

import math

import pytest

from plantfit.cli.main import main

DECAY = """
[parameters]
k = { value = 1, lower = 0 }
[states]
x = { initial = 1, rate = "-k*x" }
[[experiments]]
name = "batch"
data = "batch.csv"
"""


@pytest.fixture
def decay(write_problem):
    """`decay(more)` writes x' = -k x with k = 1, and data within 1e-6 of k = 0.5. `swap` edits the text."""
    rows = "".join(f"{time},{math.exp(-0.5 * time):.6f}\n" for time in (1, 2, 3))
    return lambda more="", swap=("", ""): write_problem(DECAY.replace(*swap) + more, batch=f"t,x\n{rows}")


@pytest.fixture
def command(capsys):
    """`command(*arguments)` returns the exit code, standard output and standard error."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
