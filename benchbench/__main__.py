"""`python -m benchbench` is the `benchbench` command."""

import sys

from benchbench.cli import main

if __name__ == "__main__":
    sys.exit(main())
