"""Each state's error on series that were held out, beside what needs no filter."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from benchbench.contracts.context import Context
from benchbench.contracts.estimate import Estimate
from benchbench.contracts.gaps import hold_last
from benchbench.contracts.layout import Layout
from benchbench.contracts.method import Method
from benchbench.contracts.series import Series
from benchbench.errors import warn
from benchbench.models.description import Description, HeldOut
from benchbench.trial import coding
from benchbench.trial.calls import coding_for
from benchbench.trial.scores import errors

MOST_STEPS = 50_000


def compare(
    method: Method,
    description: Description,
    context: Context,
    splits: tuple[Series, Series],
    estimate: Estimate,
) -> tuple[HeldOut, ...]:
    """Compare on the validation series, or on all series if the method has errors from folds."""
    (train, validation), own, layout = splits, method.held_out_errors(), context.layout
    reading, names = description.reading, description.true_names
    if not train.known.any() or (own is None and method.learns_from_validation):
        return ()
    judged = validation if own is None else Series.join(splits).thinned(MOST_STEPS)
    truth, mean = judged.states[judged.mask], _mean(train, layout)
    readings = hold_last(judged.observations)[judged.mask].double()
    readings += readings.new_tensor(reading.observation_offsets or 0.0)
    origins = readings.new_tensor(reading.state_offsets or [0.0] * len(names))
    units = (reading.units or [""] * len(names))[-len(names) :]

    def size(guess: Tensor, columns: list[int]) -> float:
        """Of the error of `guess` at these states. Where it is missing, the mean stands in."""
        own = torch.where(guess.isnan(), mean[columns], guess.double()).expand(len(truth), -1)
        if len(columns) == 1:
            angles = [a._replace(column=0) for a in layout.state_angles if [a.column] == columns]
            found = errors(own, truth[:, columns], Layout(state_angles=tuple(angles)))
        else:
            cosines = torch.cosine_similarity(own, truth[:, columns].double()).abs()
            found = (2 * cosines.clamp(max=1).acos()).rad2deg()
        return found.square().nanmean().sqrt().item()

    rows, sensors = [], description.observation_names
    for columns in _parts(len(names), layout.state_quaternions):
        if own is None:
            error = size(estimate.mean.cpu()[judged.mask][:, columns], columns)
        else:
            error = _decoded(own.cpu(), columns, coding_for(method, context))
        state, unit = ",".join(names[at] for at in columns), units[columns[0]]
        row = HeldOut(state, "deg" if columns[1:] else unit, error, size(mean[columns], columns))
        nearest = row.of_mean
        for each in _parts(len(sensors), layout.observation_quaternions):
            if len(each) == len(columns):
                found = size(readings[:, each] - origins[columns], columns)
                if found < nearest:
                    name, nearest = ",".join(sensors[at] for at in each), found
                    row = row._replace(sensor=name, of_sensor=found)
        if math.isfinite(row.error + row.of_mean):
            rows.append(row)
    return tuple(rows)


def warn_if_beaten(description: Description) -> None:
    """Name the first few states that a raw sensor, or a constant, estimates as well."""
    beaten = []
    for state, _, error, of_mean, sensor, of_sensor in description.held_out:
        rival, least = (f"the raw {sensor}", of_sensor or 0) if sensor else ("its mean", of_mean)
        # A constant state has its own warning. A filter that has learned nothing is near the mean.
        if of_mean > 1e-6 * error and error > min(least, 0.98 * of_mean):
            beaten.append(f"{state} is no better than {rival} ({error:.3g} against {least:.3g})")
    if beaten:
        more = f", nor are {len(beaten) - 3:,} more" * (len(beaten) > 3)
        warn(
            f"on held-out series, {description.method}'s estimate of {', '.join(beaten[:3])}{more}."
            " Try more data, more sensors, another method or --physics."
        )


def table(rows: Sequence[HeldOut]) -> str:
    """Lay the comparison out for `benchbench fit` to print."""
    title, names = "held-out RMS error", [r.state + f" ({r.unit})" * _lacks_unit(r) for r in rows]
    width = max(map(len, [title, *names]))
    lines = [f"{title:{width}}  {'filter':>9}  {'its mean':>9}  nearest raw sensor"]
    for name, row in zip(names, rows, strict=True):
        sensor = f"{row.of_sensor:.3g} ({row.sensor})" if row.sensor else "none beats the mean"
        lines.append(f"{name:{width}}  {row.error:9.3g}  {row.of_mean:9.3g}  {sensor}")
    return "\n".join(lines)


def _lacks_unit(row: HeldOut) -> bool:
    return bool(row.unit) and not row.state.endswith((")", "]"))


def _parts(count: int, quaternions: Sequence[Sequence[int]]) -> list[list[int]]:
    """List the columns one by one, but a quaternion's together."""
    joined = {at for each in quaternions for at in each}
    return sorted([*([at] for at in range(count) if at not in joined), *map(list, quaternions)])


def _mean(train: Series, layout: Layout) -> Tensor:
    """The mean state, which for an angle or a rotation is the mean direction."""
    layout = replace(layout, state_scales=())
    encoded = coding.encode_states(train.states[train.mask].double(), layout)
    return coding.decode(Estimate(encoded.nanmean(0)[None, None]), layout).mean[0, 0]


def _decoded(squares: Tensor, columns: list[int], layout: Layout) -> float:
    """Turn the mean squared errors of the encoded states into one state's RMS error.

    A pair on a circle of radius r, around a wrapped normal of deviation s, is off its mean by
    r²(1 - exp(-s²/r²)). A quaternion that is off by an angle a is off by sin²(a/2), or nearly.
    """
    total = coding.own_squares(squares, layout)[columns].sum().item()
    if len(columns) > 1:
        return math.degrees(2 * math.asin(min(total, 1.0) ** 0.5))
    for radius in (a.turn / math.tau for a in layout.state_angles if [a.column] == columns):
        share = min(total / radius**2, -math.expm1(-(math.pi**2) / 3))  # that of a uniform angle
        return radius * math.sqrt(-math.log1p(-share))
    return math.sqrt(total)
