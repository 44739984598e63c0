"""A method or task that can be named in a row and sent to a worker."""

import pickle
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle

from benchbench.errors import InputError
from benchbench.registry import shipping
from benchbench.registry.entries import Kind
from benchbench.registry.fingerprint import of_module
from benchbench.registry.sources import Dotted, Sources


@dataclass(frozen=True)
class Plugin:
    """It pickles, and then loads on a machine that shares no files with this one."""

    kind: Kind
    name: str
    fingerprint: str
    reference: str | None = None
    """The name, `module:Class` or `file.py:Class` that finds it again, if any does."""
    module: Dotted = ()
    attribute: Dotted = ()
    bundle: shipping.Bundle = field(default_factory=dict, repr=False, compare=False)
    """The source of the modules it needs that are not installed."""
    pickled: bytes | None = field(default=None, repr=False, compare=False)
    """The object itself after travelling, when no module holds it."""
    original: Any = field(default=None, repr=False, compare=False)
    """The caller's own object, which stays in the caller's process."""
    verified: bool = field(default=True, repr=False, compare=False)
    """False once it has travelled: the copy installed there may not be the one fingerprinted."""
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    """Values for some of a task's fields, in place of its own."""

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "original": None, "verified": False}
        if self.original is not None and not self.module:
            state["pickled"] = self._by_value()
        return state

    def _by_value(self) -> bytes:
        with blamed_on(self.kind, self.name):
            return cloudpickle.dumps(self.original)

    def load(self) -> Any:
        """Return the `Method` subclass, or an instance of the `Task`."""
        with blamed_on(self.kind, self.reference or self.name):
            found = self._fetch() if self.original is None else self.original
            found = found() if self.kind == "task" and isinstance(found, type) else found
            return replace(found, **self.parameters) if self.parameters else found

    def _fetch(self) -> Any:
        if self.pickled is not None:
            shipping.serve(self.bundle)
            return pickle.loads(self.pickled)
        try:
            found = fetch(self.module, self.attribute, self.bundle)
        except ModuleNotFoundError as error:
            raise InputError(
                f"the {self.kind} {self.name!r} needs the module {error.name!r}, which is not "
                "installed on the machine that runs it. Install its package on every node."
            ) from error
        if not (self.verified or self.bundle):
            _verify(self.name, self.module, self.attribute, self.fingerprint)
        return found


def fetch(module: Dotted, attribute: Dotted, bundle: shipping.Bundle) -> Any:
    """Import `module:attribute`, taking the modules that `bundle` has from it."""
    if module[0] not in bundle:
        shipping.withdraw(module[0])
    shipping.serve(bundle)
    return reduce(getattr, attribute, import_module(".".join(module)))


@cache
def _verify(name: str, module: Dotted, attribute: Dotted, expected: str) -> None:
    if of_module(Sources(own=module[0]), module, attribute) != expected:
        raise InputError(
            f"the source of {name!r} on the machine that runs it is not the source that the run "
            "started with. Install the same version on every node, or run again after an edit."
        )


@contextmanager
def blamed_on(kind: Kind, name: str) -> Iterator[None]:
    """Turn whatever a plug-in raises while it loads, even `SystemExit`, into an input error."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"the {kind} {name!r} is broken: {reason(error)}") from error


def reason(error: BaseException) -> str:
    """Say in one line what was raised, and where in the plug-in."""
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    framework = Path(__file__).parents[1]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith("<")
        and not Path(frame.filename).is_relative_to(framework)
        and not Path(frame.filename).is_relative_to(Path(traceback.__file__).parent / "importlib")
        and Path(frame.filename).parent != Path(traceback.__file__).parent
    ]
    if not frames or isinstance(error, SyntaxError):
        return text
    own = [frame for frame in frames if "torch" not in Path(frame.filename).parts] or frames
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno})"
