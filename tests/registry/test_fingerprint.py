import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench.registry import resolve_method
from benchbench.registry.fingerprint import _code_digest, of_module
from benchbench.registry.sources import Sources

FILES = {
    "kit/__init__.py": "from .both import First, Second\n__version__ = '1'\n",
    "kit/both.py": '''
"""Two methods."""
import torch
from benchbench import Estimate, Method
from kit.base import Base
from . import maths
from .parts import only_first, only_second
from .second_only import trick

GAIN = 2
width = 3

def second_helper():
    return trick(width)

class First(Base):
    """The one that is fingerprinted."""
    size: int = 4
    def filter(self, observations, context):
        from lazy import late
        width = late(maths.square(GAIN))  # a comment
        return Estimate(only_first(f"{width:>{GAIN}} wide"))

class Second(Method):
    def filter(self, observations, context):
        return second_helper() + only_second(5)

First.grid = {"size": [1, 2]}
Second.grid = {"depth": [6, 7]}
torch.set_default_dtype(torch.float32)

if __name__ == "__main__":
    import unused
    print(Second())
''',
    "kit/base.py": """
import benchbench
class Base(benchbench.Method):
    rate = 0.1
class Sibling(Base):
    rate = 0.7
""",
    "kit/maths.py": "from deep import power\nUNUSED = 0\ndef square(x):\n    return power(x, 2)\n",
    "kit/parts/__init__.py": "from .only_first import only_first\nfrom .other import only_second\n",
    "kit/parts/only_first.py": "def only_first(x):\n    return x + 10\n",
    "kit/parts/other.py": "def only_second(x):\n    return x + 20\n",
    "kit/second_only.py": "def trick(x):\n    return x + 30\n",
    "lazy.py": "import importlib\nimportlib.import_module('named')\nlate = lambda x: x + 40\n",
    "named.py": "def spare(x):\n    return x + 50, {None: 0, **{}}\n",
    "unused.py": "def spare(x):\n    return x + 60\n",
    "deep.py": "import kit.maths\ndef power(x, n):\n    return x**n\n",
}


@pytest.fixture
def fingerprint_after(tmp_path):
    folders = (tmp_path / str(number) for number in itertools.count())

    def compute(old="", new="", newline="\n", encoding="utf-8"):
        assert any(old in text for text in FILES.values())
        folder = next(folders)
        for name, text in FILES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text.replace(old, new), encoding, newline=newline)
        return of_module(Sources([folder]), ("kit", "both"), ("First",))

    return compute


@pytest.mark.parametrize(
    "old, new",
    [
        ("size: int = 4", "size: int = 5"),
        ("size: int = 4", "size: int = 4.0"),
        ("GAIN = 2", "GAIN = 3"),
        (" wide", " narrow"),
        ("rate = 0.1", "rate = 0.2"),
        ("power(x, 2)", "power(x, 3)"),
        ("UNUSED = 0", "UNUSED = 1"),
        ("x**n", "x*n"),
        ("x + 10", "x + 11"),
        ("x + 40", "x + 41"),
        ("[1, 2]", "[1, 3]"),
        ("x + 50", "x + 51"),
        ("{None: 0, **{}}", "{**0, None: {}}"),
        ("only_second(5)", "only_second(6)"),
        ("x + 20", "x + 21"),
        ("x + 30", "x + 31"),
        ("rate = 0.7", "rate = 0.8"),
        ("torch.float32", "torch.float64"),
        ("import torch\n", "import jax as torch\n"),
    ],
)
def test_editing_what_a_class_depends_on_changes_its_fingerprint(fingerprint_after, old, new):
    assert fingerprint_after(old, new) != fingerprint_after()


@pytest.mark.parametrize(
    "old, new",
    [
        ("# a comment", "# another\n\n"),
        ("The one that is fingerprinted.", "Reworded."),
        ('    """The one that is fingerprinted."""\n', ""),
        ('{"size": [1, 2]}', "{\n    'size': [1, 2,],\n}"),
        ("print(Second())", "print(First())"),
        ("x + 60", "x + 61"),
    ],
)
def test_rewording_or_editing_unused_modules_keeps_the_fingerprint(fingerprint_after, old, new):
    assert fingerprint_after(old, new) == fingerprint_after()


def test_line_endings_and_byte_order_marks_keep_the_fingerprint(fingerprint_after):
    assert fingerprint_after(newline="\r\n", encoding="utf-8-sig") == fingerprint_after()


def test_the_hash_is_the_same_on_every_python(fingerprint_after):
    assert fingerprint_after() == "19c422aa1dd77573"


def test_a_fingerprint_covers_the_steps_that_a_method_takes_from_benchbench(tmp_path):
    (tmp_path / "mine.py").write_text("import benchbench.tracing.symbols, benchbench.seeds\n")

    def after(module, text):
        sources = Sources([tmp_path])
        (tmp_path / "edited.py").write_text(text)
        sources.pin(("benchbench", *module), tmp_path / "edited.py")
        return of_module(sources, ("mine",), ("Mine",))

    assert after(["tracing", "symbols"], "x = 1") != after(["tracing", "symbols"], "x = 2")
    assert after(["seeds"], "x = 1") == after(["seeds"], "x = 2")


def test_a_built_in_method_covers_its_helpers_and_no_unrelated_method():
    covered = {s.name[1:] for s in Sources().imported_by([resolve_method("lstm").module])}
    assert ("common", "method") in covered and ("paper",) not in covered


def test_libraries_are_never_followed(tmp_path):
    (tmp_path / "mine.py").write_text("import json, torch, tqdm, benchbench.seeds, near\n")
    (tmp_path / "near.py").write_text("")
    found = Sources([tmp_path]).imported_by([("mine",)])
    assert {source.name for source in found} == {("mine",), ("near",), ("benchbench",)}


LITERALS = st.recursive(
    st.none() | st.booleans() | st.integers(0, 3) | st.sampled_from([1.0, "", "1", "None", b"1"]),
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner, inner),
    max_leaves=3,
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(LITERALS, LITERALS)
def test_two_literals_hash_alike_only_when_they_are_written_alike(one, other):
    hashes = {_code_digest(f"x = {value!r}".encode()) for value in (one, other)}
    assert (len(hashes) == 1) == (repr(one) == repr(other))
