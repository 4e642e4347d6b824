"""The Python names and arguments, the flags and the metrics, one to a line. `make freeze` records them."""

import contextlib
import inspect
import io
import pkgutil
import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import plantfit
from plantfit.cli import commands
from plantfit.cli.main import main
from plantfit_service.server.flags import FLAGS, variable
from tests.server.processes import Served, fetch

RELEASED = Path(__file__).parent / "stored" / "interface.txt"


def python_names():
    """Of a class's members, those that the manual names."""
    manual = "".join(page.read_text("utf-8") for page in (Path(__file__).parents[1] / "docs").glob("*.md"))
    documented = set(re.findall(r"[.`]([a-z]\w*)[(`]", manual))
    for name in plantfit.__all__:
        value = getattr(plantfit, name)
        yield from _with_arguments(name, value)
        for member in dir(value) if inspect.isclass(value) and not issubclass(value, BaseException | tuple) else ():
            if member in documented:
                found = getattr(value, member)
                yield from _with_arguments(f"{name}.{member}", getattr(found, "describe", found))


def _with_arguments(name, value):
    yield f"python {name}"
    with contextlib.suppress(TypeError, ValueError):  # it cannot be called, or takes what a built-in does
        for place, argument in enumerate(inspect.signature(value).parameters.values()):
            if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
                yield f"python {name}({argument.name}=)"
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"python {name}({argument.name} at {place})"


def flags():
    for command in pkgutil.iter_modules(commands.__path__):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command.name, "--help"])
        yield from (f"flag {command.name} {flag}" for flag in re.findall(r"\[(--[a-z-]+)", text.getvalue()))
    yield from (f"variable {variable(name)}" for name in FLAGS)


def metrics():
    with Served() as server:
        families = text_string_to_metric_families(fetch(f"http://{server.http}/metrics")[1])
    for sample in (sample for family in families for sample in family.samples):
        if not sample.name.startswith("process_"):  # these depend on the system
            yield f"metric {sample.name}"
            yield from (f"metric {sample.name}{{{label}}}" for label in sample.labels)


def released():
    return set(RELEASED.read_text("utf-8").splitlines())


def present():
    return {*python_names(), *flags(), *metrics()}


if __name__ == "__main__":
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(released() | present())), "utf-8")
