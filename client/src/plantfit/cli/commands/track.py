"""Replay a record row by row, as a running plant would deliver it, and track the parameters and states."""

from plantfit.cli.running import file_parser


def main(argv: list[str]) -> int:
    from plantfit.cli.replay import replay_files

    parser = file_parser("track", __doc__)
    parser.add_argument("--experiment", metavar="NAME", help="the experiment to replay (default: each in turn)")
    parser.add_argument("--fit", metavar="RESULT.json", help="start from a result of `plantfit fit --save`")
    return replay_files(parser.parse_intermixed_args(argv))
