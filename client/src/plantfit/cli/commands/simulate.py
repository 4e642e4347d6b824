"""Compute the states and outputs at the problem's parameter values."""

from plantfit.cli.earlier import add_fit_argument, load_fit
from plantfit.cli.running import file_parser, run_each


def main(argv: list[str]) -> int:
    parser = file_parser("simulate", __doc__)
    parser.add_argument(
        "--sensitivities",
        action="store_true",
        default=None,
        help="add the derivatives by the parameters that are not fixed",
    )
    add_fit_argument(parser, "simulate at its estimates, with confidence and prediction bands")
    arguments = parser.parse_intermixed_args(argv)
    fit = load_fit(arguments)
    return run_each(
        arguments,
        lambda client, problem: client.simulate(
            problem, sensitivities=arguments.sensitivities, fit=fit, timeout=arguments.timeout
        ),
    )
