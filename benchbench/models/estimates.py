"""An estimate as the columns of a table."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from benchbench.contracts.estimate import Estimate
from benchbench.data.thresholds import FRAME
from benchbench.errors import warn
from benchbench.models.calling import each_part
from benchbench.models.description import Description
from benchbench.trial.scores import band

LOST = "the observations are unlike those that the model was fitted to. Do not rely on it there."


def warn_where_pinned(columns: Mapping[str, Any], description: Description) -> None:
    """Warn of a state whose whole band is often pressed onto a bound. `columns` are a table's."""
    names = state_columns(description.state_names)
    for column, *_ in description.reading.bounds:
        if column < len(names) and f"{names[column]}_lower" in columns:
            name, state = names[column], description.state_names[column]
            lower, upper = (np.ravel(columns[name + end]) for end in ("_lower", "_upper"))
            real = ~np.isnan(lower)
            if real.sum() >= 20 and (share := (lower == upper)[real].mean()) > FRAME.pinned:
                warn(
                    f"the readings put {state} beyond its bound at {share:.0%} of the steps, and "
                    f"its estimate is held there. If it can pass, fit with --bounds {state}::"
                )


def estimate_columns(
    estimate: Estimate, state_names: tuple[str, ...], regime_names: tuple[str, ...] = ()
) -> dict[str, np.ndarray]:
    """Name each `[series, time]` slice of `estimate`. The means come first."""
    kind = torch.float64 if estimate.mean.dtype == torch.float64 else torch.float32
    estimate = each_part(
        estimate, lambda part: part.to(torch.promote_types(part.dtype, torch.float32))
    )
    lower, upper = (end.to(kind) for end in ends) if (ends := band(estimate)) else (None, None)
    parts = {"": estimate.mean, "_lower": lower, "_upper": upper, "_variance": estimate.variance}
    parts |= {f"_forecast_{h}": part for h, part in sorted((estimate.forecasts or {}).items())}
    columns = {
        name + suffix: part[..., index]
        for suffix, part in parts.items()
        if part is not None
        for index, name in enumerate(state_columns(state_names))
        if not (suffix and part[..., index].isnan().all())  # as a hidden state's forecasts are
    }
    if estimate.regime_probabilities is not None:
        for at, part in enumerate(estimate.regime_probabilities.unbind(-1)):
            columns[f"regime_{regime_names[at] if regime_names else at + 1}"] = part
    if estimate.log_likelihood is not None:
        columns["log_likelihood"] = estimate.log_likelihood
    if estimate.lost is not None:
        columns["lost"] = estimate.lost > 0
    return {name: values.numpy() for name, values in columns.items()}


def lost_at(steps: dict[str, int]) -> str:
    """Name the step at which each of the first few series is lost."""
    places = [f"series {name}, step {step}" for name, step in list(steps.items())[:3]]
    more = f" and {len(steps) - 3:,} more series" if len(steps) > 3 else ""
    return f"{'; '.join(places)}{more}: {LOST}"


def warn_where_lost(marks: dict[str, np.ndarray]) -> None:
    if first := {name: int(steps.argmax()) for name, steps in marks.items() if steps.any()}:
        count = sum(int(steps.sum()) for steps in marks.values())
        warn(f"{lost_at(first)} `lost` marks all {count:,} such steps.")


def state_columns(names: tuple[str, ...]) -> list[str]:
    """Keep the states' own names, unless one could be taken for another column."""
    endings = ("_lower", "_upper", "_variance", "_forecast_")
    taken = ("regime_", *(name + ending for name in names for ending in endings))
    if any(
        n in ("series_id", "step", "log_likelihood", "lost") or n.startswith(taken) for n in names
    ):
        return [f"state_{number}" for number in range(1, len(names) + 1)]
    return list(names)


def to_csv(table: pd.DataFrame) -> bytes:
    """Write UTF-8 in which no name can be taken for a formula by a spreadsheet."""
    names = {name: as_text(name) for name in table["series_id"].unique()}
    safe = table.assign(series_id=table["series_id"].map(names)).rename(columns=as_text)
    # The csv module quotes a carriage return in a name only if lines end with one.
    return safe.to_csv(index=False, lineterminator="\r\n").encode()


def as_text(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would evaluate."""
    is_formula = name.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-\d+", name)
    return "'" + name if is_formula else name
