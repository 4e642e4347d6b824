"""Estimate a model's parameters from its data."""

from plantfit.cli.running import file_parser, run_each


def main(argv: list[str]) -> int:
    arguments = file_parser("fit", __doc__).parse_intermixed_args(argv)
    return run_each(arguments, lambda client, problem: client.fit(problem, timeout=arguments.timeout))
