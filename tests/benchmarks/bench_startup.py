"""The time from start to exit of the commands, and of the client's import."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from tests.benchmarks.measuring import interleaved, report

ENZYME = Path(__file__).parents[2] / "examples" / "enzyme" / "problem.toml"
COMMANDS = {
    "plantfit --help": (["-m", "plantfit", "--help"], 0.3),
    "from plantfit import Client, load": (["-c", "from plantfit import Client, load"], 0.3),
    "plantfit fit on enzyme, with a server of its own": (["-m", "plantfit", "fit", ENZYME], 2),
}


def run():
    start = partial(subprocess.run, check=True, capture_output=True)
    times = interleaved({label: partial(start, [sys.executable, *words]) for label, (words, _) in COMMANDS.items()})
    for label, (_, target) in COMMANDS.items():
        report(label, times[label], "s", at_most=target)
