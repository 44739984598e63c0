"""Seeds that depend on what they are for, never on the order in which work runs."""

import hashlib
import json
import operator


def derive_seed(*parts: int | str) -> int:
    """Hash `parts` to a 63-bit seed, the same on every machine."""
    digest = hashlib.sha256(json.dumps(parts, default=operator.index).encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 1
