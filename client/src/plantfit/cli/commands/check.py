"""Check a problem and compile its model, without integrating."""

from plantfit.cli.running import file_parser, run_each


def main(argv: list[str]) -> int:
    arguments = file_parser("check", __doc__).parse_intermixed_args(argv)
    return run_each(arguments, lambda client, problem: client.check(problem, timeout=arguments.timeout))
