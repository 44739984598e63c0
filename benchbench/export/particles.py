"""The parameters of `c/particles.h`, `c/controls.h` and `c/encoder.h`, for the particle filters."""

import math
from typing import Any

import numpy as np

from benchbench.export.networks import layer
from benchbench.export.scaling import scaled
from benchbench.export.source import Part, Struct
from benchbench.export.stored import Stored, Unsupported


def particles(model: Stored, count: int, limits: Any, by_em: bool) -> Part:
    """With `by_em`, each regime has its own noise and an equal share of the `count` particles."""
    weights, (observed, states) = model["parts"]["weights"], model["parts"]["sizes"]
    recovery, margin, controls = model["recovery"], model["margin"], model["controls"]
    if recovery and not by_em:
        raise Unsupported("recovery without the interacting step")
    regimes = _regimes(weights, recovery, limits.least_scale, by_em)
    recurrent, inner, outer = (weights[f"switching.{n}"] for n in ("recurrent", "inner", "outer"))
    count = max(count, len(regimes))
    parameters = Struct(
        "Particles",
        count=count,
        states=states,
        observed=observed,
        regime_count=len(regimes),
        interacting=by_em,
        smooth=by_em,
        regimes=regimes,
        recurrent=layer(recurrent[:-1], recurrent[-1]),
        inner=layer(inner[:-1], inner[-1]),
        outer=layer(outer[:-1], outer[-1]),
        pool_size=recovery["pool"].shape[1] if recovery else 0,
        **(recovery.pick("first_share share ceiling") if recovery else {"ceiling": math.inf}),
        margin=np.float32(np.zeros(states) if margin is None else margin),
    )
    floats = count * (2 * (2 + states + recurrent.shape[1]) + len(regimes))
    files = ("layers.h", "particles.h")
    part = Part("particles_step", parameters, files, 1, particles=floats, regimes=len(regimes))
    if controls is not None:
        part = _controlled(scaled(part, model["residual_scaling"]), controls)
    return part if model["encoder"] is None else _encoded(part, model["encoder"], states)


def _controlled(inner: Part, controls: Stored) -> Part:
    moving = layer(np.vstack([controls["persistence"], controls["gain"]]))
    sensing = controls["sensing"]
    parameters = Struct("Controlled", inner=inner, moving=moving, sensing=layer(sensing))
    return Part("controlled_step", parameters, ("layers.h", "controls.h"), 1 + len(sensing))


def _encoded(inner: Part, encoder: Stored, states: int) -> Part:
    columns, layers = len(encoder["holds"]), encoder.pick("linear first second third")
    parameters = Struct(
        "Encoded",
        inner=inner,
        columns=columns,
        states=states,
        moves=len(encoder["largest_moves"]),
        **encoder.pick("sensors holds gains largest_moves"),
        **{name: layer(rows[:-1], rows[-1]) for name, rows in layers.items()},
    )
    return Part("encoded_step", parameters, ("layers.h", "encoder.h"), 3 * columns)


def _regimes(
    weights: Stored, recovery: Stored | None, least_scale: float, by_em: bool
) -> list[Struct]:
    from scipy.special import expit, softmax  # slow to import, and every model imports this

    start = softmax(weights["switching.start"])
    tables = {name: weights[f"switching.{name}"] for name in ("keep", "content", "admit")}

    def own(name: str) -> np.ndarray:
        values = weights[f"regime_models.{name}"]
        return np.broadcast_to(values, (len(start), values.shape[-1]))

    if by_em:
        scales = [np.exp(own(f"log_{n}_scale")) for n in ("initial", "state", "observation")]
    else:
        scales = [own("initial_scale"), expit(own("state_noise")), expit(own("observation_noise"))]
    first_scale, state_scale, observation_scale = (s.clip(least_scale) for s in scales)
    rows = {
        "start": start,
        "first_mean": own("initial_mean"),
        "first_scale": first_scale,
        "state_scale": state_scale,
        "observation_scale": observation_scale,
        "log_scale": np.log(observation_scale) + math.log(math.tau) / 2,
        "keep": expit(tables["keep"]),
        "write": np.tanh(tables["content"]) * expit(tables["admit"]),
        **({"pool": recovery["pool"]} if recovery else {}),
    }
    return [
        Struct(
            "Regime",
            **{name: np.float32(values[k]) for name, values in rows.items()},
            **{n: _means(weights, f"regime_models.{n}.", k) for n in ("dynamics", "observation")},
        )
        for k in range(len(start))
    ]


def _means(weights: Stored, prefix: str, regime: int) -> Struct:
    names = ("first", "first_bias", "second", "second_bias")
    first, first_bias, second, second_bias = (weights[prefix + name][regime] for name in names)
    slopes = weights.get(f"{prefix}slopes")
    direct = np.zeros((len(second), first.shape[1])) if slopes is None else slopes[regime]
    if (reach := weights.get(f"{prefix}path.reach")) is not None:
        second, direct = second * reach[:, None], direct + weights[f"{prefix}path.slopes"]
        second_bias = second_bias * reach + weights[f"{prefix}path.offset"]
    second = layer(np.hstack([second, direct]).T, second_bias)
    return Struct("Means", first=layer(first.T, first_bias), second=second)
