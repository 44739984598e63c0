"""An estimate as the columns of a table."""

import re
from statistics import NormalDist

import numpy as np
import pandas as pd

from benchbench.contracts.estimate import Estimate

_DEVIATIONS_TO_95 = NormalDist().inv_cdf(0.95)


def estimate_columns(estimate: Estimate, state_names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Name each `[series, time]` slice of `estimate`. The means come first."""
    lower, upper = estimate.lower, estimate.upper
    if (lower is None or upper is None) and estimate.variance is not None:
        reach = _DEVIATIONS_TO_95 * estimate.variance.sqrt()
        lower, upper = estimate.mean - reach, estimate.mean + reach
    parts = {"": estimate.mean, "_lower": lower, "_upper": upper, "_variance": estimate.variance}
    parts |= {f"_forecast_{h}": part for h, part in sorted((estimate.forecasts or {}).items())}
    columns = {
        name + suffix: part[..., index]
        for suffix, part in parts.items()
        if part is not None
        for index, name in enumerate(state_columns(state_names))
    }
    if estimate.regime_probabilities is not None:
        for regime, part in enumerate(estimate.regime_probabilities.unbind(-1), 1):
            columns[f"regime_{regime}"] = part
    if estimate.log_likelihood is not None:
        columns["log_likelihood"] = estimate.log_likelihood
    return {name: values.float().numpy() for name, values in columns.items()}


def state_columns(names: tuple[str, ...]) -> list[str]:
    """Keep the states' own names, unless one could be taken for another column."""
    endings = ("_lower", "_upper", "_variance", "_forecast_")
    taken = ("regime_", *(name + ending for name in names for ending in endings))
    if any(n in ("series_id", "step", "log_likelihood") or n.startswith(taken) for n in names):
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
