"""Model files and saved streams: safetensors, with one JSON document in the metadata."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from benchbench.errors import InputError

FORMAT_VERSION = 4
_DOCUMENT, _CHECKSUM = "benchbench", "benchbench_sha256"


class Format(NamedTuple):
    noun: str
    key: str
    """The entry of the metadata that holds the version."""
    version: int
    maker: str


MODEL = Format("model", "benchbench_format", FORMAT_VERSION, "`benchbench fit`")
STREAM = Format("saved stream", "benchbench_stream_format", 2, "`stream.save(path)`")


def encode(document: dict[str, Any], tensors: dict[str, Tensor], kind: Format = MODEL) -> bytes:
    """Make a file's bytes."""
    text = json.dumps(document, allow_nan=False)
    metadata = {kind.key: str(kind.version), _DOCUMENT: text, _CHECKSUM: _digest(text, tensors)}
    return save(tensors, metadata)


def read(path: Path, kind: Format = MODEL) -> tuple[dict[str, Any], dict[str, Tensor], int]:
    """Read the document, the tensors and the version of a whole file in a known format."""
    again = f"Copy it again, or make another with {kind.maker}."
    damaged = InputError(f"{path} is damaged or cut short. {again}")
    foreign = InputError(f"{path} is not a benchbench {kind.noun}. Make one with {kind.maker}.")
    try:
        with path.open("rb") as raw:
            start = raw.read(1_000_000)
        with safe_open(path, framework="pt") as file:
            metadata = file.metadata() or {}
            if kind.key not in metadata:
                raise foreign
            if int(metadata[kind.key]) > kind.version:
                raise InputError(
                    f"{path} is in {kind.noun} format {metadata[kind.key]}, and this benchbench "
                    f"reads up to {kind.version}. Install a newer benchbench from its repository."
                )
            # Copied, since the file is mapped into memory and may be replaced later.
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if metadata[_CHECKSUM] != _digest(metadata[_DOCUMENT], tensors):
            raise damaged
        return json.loads(metadata[_DOCUMENT]), tensors, int(metadata[kind.key])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from None
    except (SafetensorError, KeyError, ValueError, RecursionError):
        ours = start[8:].startswith(b'{"__metadata__":{"benchbench')
        raise (damaged if ours else foreign) from None


def holds_a_model(path: Path) -> bool:
    try:
        with safe_open(path, framework="pt") as file:
            return MODEL.key in (file.metadata() or {})
    except (OSError, SafetensorError):
        return False


def identify(document: dict[str, Any], tensors: dict[str, Tensor]) -> str:
    """Name a model by its contents. A file that has a name keeps it, through any migration."""
    return document.get("identity") or _digest(json.dumps(document), tensors)


def _digest(text: str, tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256(text.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(json.dumps([name, str(tensor.dtype), list(tensor.shape)]).encode())
        if tensor.numel():
            digest.update(tensor.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
