"""Describing each regime in the data's own terms, for `benchbench fit` to print."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from benchbench.contracts.series import Series
from benchbench.errors import InputError
from benchbench.models.model import Model

MOST_STEPS, MOST_STATES, MOST_TERMS = 20_000, 6, 2
LEAST_EXPLAINED = 0.15
"""A term is shown only if it explains this share of the variance left in a state's moves."""
LEAST_FOLLOWING = 0.1
"""A regime is named as a successor only if it follows at least this share of the stays."""


class Visits(NamedTuple):
    """Steps of all series, one after another."""

    regimes: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    elapsed: np.ndarray
    """Since the last step, in the time's unit. At the start of a series it is NaN."""


def describe_regimes(model: Model, series: Series) -> str:
    """Say each regime's share, its stays, what follows it, and how the states move in it.

    A step counts for its likeliest regime, given the whole series if the model can smooth.
    """
    brief = replace(model.context, validating=True, horizons=(), quantiles=False)
    visits, count = _visits(replace(model, context=brief), _spread(series))
    if count < 2:
        return ""
    names = [f"regime_{name}" for name in model.regime_names or range(1, count + 1)]
    regimes, goes_on = visits.regimes, ~np.isnan(visits.elapsed)
    switches = np.zeros((count, count))
    np.add.at(switches, (np.roll(regimes, 1)[goes_on], regimes[goes_on]), 1)
    shown, lines = _telling_states(visits, count), []
    for regime, name in enumerate(names):
        if not (here := regimes == regime).any():
            lines.append(f"{name} is never the likeliest.")
            continue
        share = f"{here.mean():.0%}" if here.mean() >= 0.01 else "under 1%"
        stays = _stays(model, switches[regime], regime, names, visits.elapsed)
        lines.append(f"{name} holds {share} of the steps. {stays}")
        lines += [f"  {line}" for at in shown if (line := _motion(model, visits, here, at))]
    return "\n".join(lines)


def _spread(series: Series) -> Series:
    """Take pieces from all over long series, since a regime may occur only late in them."""
    if (steps := int(series.mask.sum())) <= MOST_STEPS:
        return series
    pieces = series.pieces(MOST_STEPS // 40)
    kept = np.random.default_rng(0).permutation(len(pieces))[: len(pieces) * MOST_STEPS // steps]
    return Series.join([pieces[at] for at in kept])


def _visits(model: Model, series: Series) -> tuple[Visits, int]:
    reading = model.reading
    try:
        estimate = model.smooth_padded(series.observations, series.mask.sum(1))
    except InputError:  # it has no smoother
        estimate = model.filter_padded(series.observations, series.lengths)
    real, layout = series.mask.numpy(), reading.layout
    chances = estimate.regime_probabilities
    chances = torch.ones(*real.shape, 1) if chances is None else chances
    # Where a state was seldom measured, its moves can be seen only in the estimates.
    sparse = series.known.sum((0, 1)) < series.mask.sum() / 2
    states = torch.where(sparse, estimate.mean[..., : len(sparse)], series.states).double().numpy()
    rows = series.observations.double().numpy() + (reading.observation_offsets or 0.0)
    inputs = rows[real][:, rows.shape[2] - layout.inputs :]
    elapsed = inputs[:, -1] if layout.elapsed else reading.clock.step if reading.clock else 1.0
    return Visits(
        chances.numpy()[real].argmax(1),
        states[real] + (reading.state_offsets[: len(sparse)] or 0.0),
        inputs[:, : layout.controls],
        np.where(real.nonzero()[1] > 0, elapsed, np.nan),
    ), chances.shape[2]


def _stays(
    model: Model, switches: np.ndarray, regime: int, names: list[str], elapsed: np.ndarray
) -> str:
    """The mean stay is the steps over the exits, so a series' end does not cut it short."""
    exits = switches * (np.arange(len(names)) != regime)
    if not exits.any():
        return "It never ends within a series."
    steps, reading = switches.sum() / exits.sum(), model.reading
    unit = reading.time_unit or ("units of time" if reading.time_kind in ("number", None) else "s")
    time = f" ({_figure(steps * np.nanmean(elapsed))} {unit})" if reading.clock else ""
    order = np.argsort(-exits, kind="stable")[:3]
    shares = exits / exits.sum()
    likely = [k for k in order if k == order[0] or shares[k] >= LEAST_FOLLOWING]
    following = " or ".join(f"{names[k]} ({shares[k]:.0%})" for k in likely)
    return f"It lasts about {steps:,.0f} steps{time}, then comes {following}."


def _telling_states(visits: Visits, count: int) -> list[int]:
    """Choose the states whose levels and moves differ most between the regimes."""
    values = np.ma.masked_invalid([visits.states[1:], np.abs(np.diff(visits.states, axis=0))])
    between = sum(
        here.mean() * (values[:, here].mean(1) - values.mean(1)).filled(0) ** 2
        for regime in range(count)
        if (here := visits.regimes[1:] == regime).any()
    )
    shares = (between / values.var(1)).filled(0).sum(0)
    return sorted(np.argsort(-shares, kind="stable")[:MOST_STATES].tolist())


def _motion(model: Model, visits: Visits, here: np.ndarray, state: int) -> str:
    """Give the state's usual range, and its move a step as a short regression."""
    names, angles = model.description.true_names, model.reading.layout.state_angles
    values, before = visits.states[:, state], np.roll(visits.states, 1, 0)
    moves = values - before[:, state]
    if (rows := here & ~np.isnan(moves + visits.elapsed)).sum() < 5:
        return ""
    for _, turn, _ in (angle for angle in angles if angle.column == state):
        moves = moves - turn * np.round(moves / turn)
        middle = np.angle(np.exp(2j * np.pi * values[rows] / turn).mean()) * turn / (2 * np.pi)
        values = values - turn * np.round((values - middle) / turn)
    causes = dict(zip(names, before[rows].T, strict=True))
    for angle in angles:  # No line runs through values that wrap.
        del causes[names[angle.column]]
    controls = model.reading.options.control_columns
    causes |= dict(zip(controls, visits.controls[rows].T, strict=True))
    low, high = np.quantile(values[rows], [0.1, 0.9])
    digits = 2 + int(np.log10(max(abs(low), abs(high), 1e-300) / ((high - low) or np.inf) + 1))
    for _, turn, centre in (angle for angle in angles if angle.column == state):
        low, high = (end - turn * np.round((end - centre) / turn) for end in (low, high))
    span = f"{_figure(low, digits)} to {_figure(high, digits)}" if low != high else f"{low:.6g}"
    unit = dict(enumerate(model.reading.units[-len(names) :])).get(state, "")
    unit = "" if unit in names[state] else f" {unit}"
    return f"{names[state]} is mostly {span}{unit}, and moves by {_equation(moves[rows], causes)}"


def _equation(moves: np.ndarray, causes: dict[str, np.ndarray]) -> str:
    """Choose the terms greedily. What they leave is shown as its standard deviation."""

    def fit(names: list[str]) -> tuple[np.ndarray, float]:
        centres = np.array([causes[name].mean() for name in names])
        columns = np.array([causes[name] for name in names]).reshape(-1, len(moves)).T - centres
        slopes = np.linalg.lstsq(columns, moves - moves.mean())[0]
        return np.r_[moves.mean() - slopes @ centres, slopes], (moves - columns @ slopes).var()

    chosen, usable = list[str](), [name for name, own in causes.items() if np.isfinite(own).all()]
    for _ in range(min(MOST_TERMS, len(usable), len(moves) // 15)):
        best = min(usable, key=lambda name: fit([*chosen, name])[1])
        if fit([*chosen, best])[1] < (1 - LEAST_EXPLAINED) * fit(chosen)[1]:
            chosen.append(best)
    (constant, *slopes), variance = fit(chosen)
    terms = [f"{_figure(constant)}"] * bool(abs(constant) > 0.2 * variance**0.5)
    terms += [f"{_figure(slope)} {name}" for slope, name in zip(slopes, chosen, strict=True)]
    mean = terms[0] if terms else "0"
    mean += "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])
    return f"{mean} ± {_figure(variance**0.5)} a step"


def _figure(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):.10g}"
