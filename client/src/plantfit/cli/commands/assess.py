"""Find out how far a fit can be trusted."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError

import plantfit
from plantfit.cli.earlier import add_fit_argument, load_fit
from plantfit.cli.progress import ProgressLine
from plantfit.cli.running import file_parser, run_each

SWITCHES = {
    "curvature": "Bates and Watts' curvatures, and Box's bias",
    "level_set": "the true confidence region against its ellipsoid",
    "profiles": "profile likelihood intervals",
    "bands": "confidence and prediction bands in every experiment",
    "sensitivity_map": "which measurement informs which parameter",
    "keep_draws": "return every refit and draw, and not only their summaries",
}
OTHERS = ("grids", "profiled", "bootstrap", "posterior", "seed", "leave_out")


def main(argv: list[str]) -> int:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    options = {name: getattr(arguments, name) for name in (*SWITCHES, *OTHERS)}
    options["fit"] = load_fit(arguments)
    if arguments.derived:
        options["derived"] = dict(arguments.derived)
        if len(options["derived"]) < len(arguments.derived):
            parser.error("argument --derived: a name is given twice")

    def assess(client: plantfit.Client, problem: plantfit.Problem) -> plantfit.AssessResult:
        with ProgressLine() as progress:
            return client.assess(problem, **options, timeout=arguments.timeout, progress=progress)

    return run_each(arguments, assess)


def _parser() -> ArgumentParser:
    parser = file_parser("assess", __doc__)
    add_fit_argument(parser, "assess this fit, and do not fit again")
    add = parser.add_argument_group("analyses", "With none of these: the profiles and the curvature.").add_argument
    for name, meaning in SWITCHES.items():
        add(f"--{name.replace('_', '-')}", action="store_true", default=None, help=meaning)
    add("--profiled", action="append", metavar="NAME", help="profile only this parameter; may be repeated")
    add("--grid", dest="grids", action="append", type=_pair, metavar="X,Y", help="the criterion over two parameters")
    add("--bootstrap", type=int, metavar="N", help="N refits to simulated data, such as 1000")
    add("--posterior", type=int, metavar="N", help="N draws from the posterior, such as 4000")
    add("--seed", type=int, metavar="N", help="of the bootstrap and the posterior (default: 0)")
    add("--derived", action="append", type=_definition, metavar="NAME=EXPRESSION", help="a function of the parameters")
    add("--leave-out", action="append", metavar="EXPERIMENT", help="fit without it, and score the fit on it")
    return parser


def _pair(text: str) -> list[str]:
    if len(names := [name.strip() for name in text.split(",")]) != 2:
        raise ArgumentTypeError(f"expected two names, such as k1,k2, found {text!r}")
    return names


def _definition(text: str) -> tuple[str, str]:
    name, equals, expression = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected a name and an expression, such as ratio=k1/k2, found {text!r}")
    return name.strip(), expression.strip()
