"""`python -m plantfit` is the `plantfit` command."""

import sys

from plantfit.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
