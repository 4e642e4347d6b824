"""Fit rival models to the same data, and say which the data support."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import plantfit
from plantfit.cli.progress import ProgressLine
from plantfit.cli.running import file_parser, run_together


def main(argv: list[str]) -> int:
    parser = _parser()
    arguments = parser.parse_intermixed_args(argv)
    options = _options(arguments)
    if arguments.reduce and len(options["reduce"]) < len(arguments.reduce):
        parser.error("--reduce names a parameter twice")

    def discriminate(client: plantfit.Client, problems: list[plantfit.Problem]) -> plantfit.DiscriminateResult:
        with ProgressLine() as progress:
            return client.discriminate(problems, timeout=arguments.timeout, progress=progress, **options)

    return run_together(arguments, discriminate)


def _parser() -> ArgumentParser:
    parser = file_parser("discriminate", __doc__)
    add = parser.add_argument
    add(
        "--nested",
        action="append",
        type=_pair,
        metavar="SMALL:LARGE",
        help="declare one candidate a special case of another; each is named after its file (repeatable)",
    )
    add("--significance", type=float, metavar="LEVEL", help="the level of every test (default: 0.05)")
    add(
        "--reduce",
        action="append",
        type=_restriction,
        metavar="NAME[=VALUE]",
        help="test whether a parameter can be fixed at a value, by default 0 (repeatable)",
    )
    for flag, purpose in (
        ("--reduce-all", "try every other parameter at 0"),
        ("--split", "compare every two candidates on split data too"),
        ("--overlap", "compute the linear and the sampled overlap, which need the data's sigmas"),
        ("--optimise-overlap", "the same, and maximise the sampled overlap too"),
    ):
        add(flag, action="store_true", default=None, help=purpose)
    add("--seed", type=int, metavar="N", help="the seed of the sampled overlap and the Bayes factors (default: 0)")
    return parser


def _options(arguments: Namespace) -> dict[str, Any]:
    plain = {name: getattr(arguments, name) for name in ("nested", "significance", "split", "reduce_all", "seed")}
    overlap = {"optimise": True} if arguments.optimise_overlap else arguments.overlap
    return {**plain, "reduce": arguments.reduce and dict(arguments.reduce), "overlap": overlap}


def _pair(text: str) -> tuple[str, str]:
    names = [name.removesuffix(".toml") for name in text.split(":")]
    if len(names) != 2 or not all(names):
        raise ArgumentTypeError(f"expected two candidates as SMALL:LARGE, found {text!r}")
    return names[0], names[1]


def _restriction(text: str) -> tuple[str, float]:
    name, equals, value = text.partition("=")
    try:
        return name.strip(), float(value) if equals else 0.0
    except ValueError:
        raise ArgumentTypeError(f"expected NAME or NAME=VALUE with a number, found {text!r}") from None
