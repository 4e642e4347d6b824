"""Replay a record row by row, as a running plant would deliver it, and track the parameters and states."""

from plantfit.cli.earlier import add_fit_argument
from plantfit.cli.running import file_parser


def main(argv: list[str]) -> int:
    from plantfit.cli.replay import replay_files

    parser = file_parser("track", __doc__)
    parser.add_argument("--experiment", metavar="NAME", help="the experiment to replay (default: each in turn)")
    add_fit_argument(parser, "start from its estimates and their errors")
    return replay_files(parser.parse_intermixed_args(argv))
