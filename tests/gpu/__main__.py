"""Run every method that can use a GPU there and on the CPU, compare the two, and print the times.

Name some methods to run only those. `--rehearse` lets the CPU stand in for the GPU.
"""

import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from benchbench.trial.devices import usable_gpus
from tests.gpu.comparisons import compare, methods_for_gpus


def main() -> int:
    parser = ArgumentParser("python -m tests.gpu", description=__doc__)
    parser.add_argument("methods", nargs="*", metavar="METHOD")
    parser.add_argument("--rehearse", action="store_true")
    args = parser.parse_args()
    gpus, problem = usable_gpus()
    if not (gpus or args.rehearse):
        print(problem or "There is no GPU that torch can use.", "Nothing was tested.")
        return 1 if problem else 0
    with tempfile.TemporaryDirectory() as folder:
        device = "cpu" if args.rehearse else f"cuda:{gpus[0]}"
        failures = compare(args.methods or methods_for_gpus(), device, Path(folder))
    print("\n".join(["", *failures]) if failures else f"\nAll agree on {device} and on the CPU.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
