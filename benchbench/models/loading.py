"""Opening a model file. The file never chooses what is imported, beyond an installed method."""

import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import torch

from benchbench import migrations
from benchbench.contracts.context import Context
from benchbench.contracts.method import Method
from benchbench.contracts.protocol import Protocol
from benchbench.contracts.state import Unpacker
from benchbench.data.reading import Reading
from benchbench.equations.equations import Physics
from benchbench.errors import InputError, RunError
from benchbench.files import PathName
from benchbench.models import container
from benchbench.models.description import Description, HeldOut, registered
from benchbench.models.model import Model, restore
from benchbench.registry.resolve import installed_method, resolve_method
from benchbench.trial.calls import bind


def load_model(
    path: PathName,
    method: str | type[Method] | None = None,
    *,
    device: torch.device | str = "cpu",
    backend: str = "auto",
) -> Model:
    """Open a model. `method` is needed only if the model's method is not installed."""
    document, tensors, version = container.read(Path(path))
    try:
        identity = container.identify(document, tensors)
        document = migrations.model_document(document, version)
        description = _describe(document)
        layout = description.reading.layout
        context = Context(
            torch.device("cpu"), description.seed, description.protocol, backend, layout=layout
        )
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: its description is unusable ({error!r}).") from None
    context = replace(context, device=torch.device(device))
    kind = _find_method(path, description, method)
    if description.physics is not None:
        physics = Physics.from_text(description.physics, f"the equations in {path}")
        names = description.input_names, description.true_names
        context = replace(context, physics=bind(physics, *names, description.reading))
    try:
        fitted = restore(kind, document, tensors, replace(context, stored_format=version))
    except RunError as error:
        raise InputError(
            f"{path} does not suit the code of {description.method} that is here: {error}. "
            "Use the code that it was fitted with, or fit it again."
        ) from error
    config = Unpacker(kind, tensors, context.device).unpack_all(document["config"])
    return Model(fitted, replace(description, config=config), context, identity=identity)


def _describe(document: dict[str, Any]) -> Description:
    parts = {part.name: document[part.name] for part in fields(Description)}
    if not isinstance(parts["physics"], str | None):
        raise TypeError("the equations are not text")
    for part in ("observation_names", "state_names", "hidden_names", "regime_names"):
        parts[part] = tuple(map(str, parts[part]))
    parts |= {"method": str(parts["method"]), "protocol": Protocol(**parts["protocol"])}
    parts["held_out"] = tuple(HeldOut(*row) for row in parts["held_out"])
    parts["reading"] = Reading.from_json(parts["reading"])
    return Description(**parts)


def _find_method(
    path: PathName, description: Description, given: str | type[Method] | None
) -> type[Method]:
    if given is None:
        # Checked here because the registry would also take the name as a path or a module.
        if not (description.installed and registered(description.method)):
            first = "Install it, or say" if description.installed else "It was not packaged, so say"
            raise InputError(
                f"{path} needs the method {description.method!r}, and holds no code. {first} "
                f"where it is with --method FILE.py:{description.method_class} "
                "(in Python, method=)."
            )
        return installed_method(description.method)
    plugin = resolve_method(given)
    kind: type[Method] = plugin.load()
    if kind.__name__ != description.method_class:
        raise InputError(f"{path} was fitted with {description.method_class}, not {kind.__name__}.")
    edited = description.method_fingerprint not in ("", plugin.fingerprint)
    if edited and not description.installed:
        warnings.warn(f"{kind.__name__} has changed since {path} was fitted.", stacklevel=3)
    return kind
