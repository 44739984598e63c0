"""A script's class has one fingerprint wherever in the script it stands."""

import sys

import pytest

from benchbench.registry.fingerprint import of_object
from benchbench.registry.sources import Sources

SCRIPT = """
import dataclasses

@dataclasses.dataclass
class Mine:
    size: int = 1

    def build(self, gain: float) -> type:
        class Layer:
            {first_line}
            width: int = 2
        return Layer
"""
# What Python 3.14 gives a class with annotations. An older one has to be told.
ANNOTATE = """
def annotate_with(namespace):
    return lambda format: namespace
Mine.__annotate_func__ = annotate_with(dict(vars(Mine), __firstlineno__={line}))
"""


def fingerprint(text):
    script = {"__name__": "__main__"}
    exec(text, script)
    return of_object(Sources(), script["Mine"])[0]


def below_comments(count):
    """The script, further down, with the line numbers that newer Pythons record."""
    first_line = f"__firstlineno__ = {count + 9}" if sys.version_info < (3, 13) else "pass"
    annotate = ANNOTATE.format(line=count + 4) if sys.version_info < (3, 14) else ""
    return "# a comment\n" * count + SCRIPT.format(first_line=first_line) + annotate


def test_comments_above_a_class_change_nothing_and_code_does():
    (first,) = {fingerprint(below_comments(count)) for count in (0, 1, 300)}
    for old, new in ("size: int = 1", "size: int = 3"), ("width: int = 2", "width: int = 3"):
        assert fingerprint(below_comments(0).replace(old, new)) != first


HELPERS = """
import functools, threading
import numpy as np

TABLE, LOCK, NAMES, UNREAD = np.arange(3.0), threading.Lock(), {"a", "b"}, 1

@functools.cache
def cached(x):
    \"\"\"Adds.\"\"\"
    return x + 10

def scaled(gain):
    return lambda x, shift=20: gain * x + shift

class Mine:
    step = staticmethod(scaled(30))

    def order(self):
        return sorted(NAMES, key=None)

    def __call__(self, x):
        with LOCK:
            return cached(x) + TABLE[0] + len(NAMES) + self.UNREAD + 40

    @property
    def size(self):
        return super().size + 50

    @functools.cached_property
    def width(self):
        return [60 for _ in Mine.step]
"""


@pytest.mark.parametrize(
    "old, new",
    [
        ("3.0", "4.0"),
        ("key=", "reverse="),
        ('"b"', '"c"'),
        *((str(n), str(n + 1)) for n in range(10, 70, 10)),
    ],
)
def test_all_that_a_class_reads_counts(old, new):
    assert fingerprint(HELPERS.replace(old, new)) != fingerprint(HELPERS)


def test_docstrings_caches_and_the_rest_of_the_script_do_not_count():
    edited = HELPERS.replace('"""Adds."""', "# adds").replace('"b"}, 1', '"b"}, 2') + "cached(1)"
    assert fingerprint(edited) == fingerprint(HELPERS)


def test_a_module_that_a_function_imports_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def with_gain(gain):
        (tmp_path / "gains.py").write_text(f"GAIN = {gain}")
        return fingerprint("class Mine:\n    def gain(self):\n        from gains import GAIN")

    assert with_gain(1) == with_gain(1) != with_gain(2)
