"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from benchbench.report.document import Number

DASH = "–"


def score(value: float | None, like: float | None = None, noise: float = math.nan) -> str:
    """Format an error to at least three digits, or to the precision that `like` would get.

    Up to three more digits are added if they are needed to show `noise`.
    """
    if value is None or math.isnan(value):
        return DASH
    size = abs(value if like is None else like) or 1.0
    if not 1e-4 <= size < 1e6 or abs(value) >= 1e6:
        return f"{value:.2e}"
    decimals = max(0, 3 - math.floor(math.log10(size)) - (size < 1))
    if 10.0 ** -(decimals + 3) <= noise < 10.0**-decimals:
        decimals = -math.floor(math.log10(noise))
    return f"{value:.{decimals}f}"


def spread(mean: float, sd: float) -> str:
    return score(mean) if math.isnan(sd) else f"{score(mean, mean, sd)} ± {score(sd, mean, sd)}"


def span(low: float, high: float, like: float) -> str:
    ends = (score(end, like, noise=high - low) for end in (low, high))
    return DASH if math.isnan(low) else " to ".join(ends)


def seconds(value: float | None) -> str:
    if value is None:
        return DASH
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def probability(value: float) -> str:
    if math.isnan(value):
        return DASH
    return f"{value:.1e}" if 0 < value < 0.001 else f"{value:.3g}"


def ratio(value: float) -> str:
    if math.isnan(value):
        return DASH
    if value >= 1000 or 0 < value < 0.001:
        return f"{value:.1e}"
    return f"{value:#.2g}" if 0 < value < 0.1 else f"{value:.2f}"


def decimal(value: float) -> Number:
    return Number(DASH if math.isnan(value) else f"{value:z.3f}", value)


def percent(value: float) -> Number:
    return Number(DASH if math.isnan(value) else f"{value:.0%}", value)


def remarked(label: str, remarks: Sequence[str]) -> str:
    return f"{label} ({', '.join(remarks)})" if remarks else label


def the_oracle(label: str) -> str:
    return "the oracle" if label == "oracle" else f"the oracle {label}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def ordinal(number: int) -> str:
    endings = {} if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"


def listed(items: Sequence[str], last: str = "and", most: int = 12) -> str:
    """Join as `a, b and c`."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def settings(config: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in config.items())


def one_line(text: str) -> str:
    """Put a space for each line break or other character that prints nothing."""
    return "".join(character if character.isprintable() else " " for character in text)
