"""What older model files did not say of their models."""

from typing import Any


def add_reading(document: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew nothing of time, controls or angles."""
    return document | {"reading": None}


def add_physics(document: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had no equations, and no errors on held-out series."""
    return document | {"physics": None, "hidden_names": (), "held_out": ()}


def add_regime_names(document: dict[str, Any]) -> dict[str, Any]:
    """Format 3 only numbered the regimes, and did not describe them."""
    return document | {"regime_names": (), "regime_report": ""}


def forget_fingerprint(document: dict[str, Any]) -> dict[str, Any]:
    """Format 3 hashed a method's code in another way, so its hash cannot show an edit."""
    return document | {"method_fingerprint": ""}
