"""`python -m tests.benchmarks [NAME ...]` calls `run()` of every bench_NAME.py, or of those named."""

import importlib
import platform
import sys
from pathlib import Path


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())


def main(chosen):
    names = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(chosen) - set(names):
        sys.exit(f"no benchmark {unknown.pop()!r}; there are {', '.join(names)}")
    print(f"{processor()}, Python {platform.python_version()}")
    for name in chosen or names:
        module = importlib.import_module(f"tests.benchmarks.bench_{name}")
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.run()


if __name__ == "__main__":
    main(sys.argv[1:])
