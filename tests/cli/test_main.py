import subprocess
import sys

import pytest

from benchbench.cli import COMMANDS, main

HELP = """
import contextlib, sys
from benchbench.cli import COMMANDS, main
for words in [[], *([command] for command in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
print("heavy:", sorted({"torch", "ray", "pandas", "numba", "scipy"} & sys.modules.keys()))
"""


def test_every_command_has_help_that_imports_nothing_heavy():
    out = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True, check=True)
    assert all(f"usage: benchbench {command} " in out.stdout for command in COMMANDS)
    assert out.stdout.endswith("heavy: []\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["leaderbord"], "Did you mean 'leaderboard'?"),
        (["run"], "give --task"),
        (["run", "--task", "polya"], "give --method"),
        ([], "usage: benchbench"),
    ],
)
def test_an_incomplete_command_exits_with_two(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err
