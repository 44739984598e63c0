"""All that a filter needs besides the equations."""

from typing import NamedTuple

from benchbench.tracing.symbols import Array


class Parameters(NamedTuple):
    """Named arrays, for n states, m sensors, k inputs with `dt`, and K regimes.

    Each learned entry may be any real number, and is of about unit size: noise is the log of a
    standard deviation, and a probability is a logit. An entry that is 0 costs nothing in a step.
    """

    # Measured on the training data.
    centre: Array
    """`[n]`. With `scale`, each state's distribution over all of training."""
    scale: Array
    step_scale: Array
    """`[n]`: how far a state strays from its equation in a usual step."""
    input_centre: Array
    """`[k]`. The last is the usual `dt`, which is the step of all the figures here."""
    input_scale: Array
    reading_centre: Array
    reading_scale: Array
    resolution: Array
    """`[m]`: the step to which each sensor's readings are rounded, or 0."""
    input_wander: Array
    """`[2, m + k]`, for each column: a and b, if its mean squared change in n steps is an + bn²."""
    input_jumps: Array
    """`[m + k]`: the largest change in a step that is believed. With inf, it is never judged."""
    input_blanks: Array
    """`[m + k]`: how many blanks in a row are usual."""
    input_volatility: Array
    """`[4, m + k]`: the fields of `inputs.Volatility`."""
    unknown_scale: Array
    """An unknown is this times the sinh of its entry: a log for large values, yet with a sign."""

    # The structure.
    cyclic: Array
    """`[n]`: whether no motion depends on the state, as on a position. It may then be anywhere."""
    linked: Array
    """`[n, n]`: whether two states' noise may be correlated."""
    substeps: Array
    """In how many steps the rates are integrated."""
    stiff: Array
    """Whether that is by the Rosenbrock method, and not by Runge-Kutta."""
    longest_step: Array
    """A longer step is a pause, and is crossed in pieces."""
    gate: Array
    """Whether wild values are looked for. A sensor with a wide mode is judged by that."""
    starts_alike: Array
    """Whether so many series started alike that a far first reading is more likely wild."""
    drifting: Array
    """The sensors whose errors persist. Each has one more state, after the n."""
    rotations: Array
    """`[r, 4]`: the quaternions whose errors are rotation vectors, as `chart` explains. In the
    arrays of noise, that vector takes the places of x, y and z."""
    swaying: Array
    """An accelerometer's three sensors, or none. `sway` adds two states, after all others."""
    covariates: Array
    """The sensors with no equation that say little of the states, and help to explain others."""
    extrapolates: Array
    """`[m]`: whether a sensor's learned linear term holds beyond the states of training."""

    # Learned.
    unknowns: Array
    start_mean: Array
    """`[K, n]`, standardised."""
    start_noise: Array
    start_regimes: Array
    transitions: Array
    """`[K, K]`, from a row's regime to a column's. For named regimes, the log of that rate."""
    switching: Array
    """`[K, feature]`: how the size of each feature of the dynamics favours a regime. For named
    regimes it is `[K, K, feature]`, and holds the slopes of each log rate."""
    corrections: Array
    """`[K, n, feature]`: the linear term that a regime adds to the dynamics, in `step_scale`."""
    process_noise: Array
    """`[K, n]`."""
    process_coupling: Array
    """`[K, n, n]`: below the diagonal, the rest of the noise's Cholesky factor, row by row."""
    input_noise: Array
    """`[K, 2, k - 1]`: a fixed part, and a part in proportion to the input."""
    sensor_noise: Array
    """`[K, m]`."""
    restated: Array
    """`[n + m + k - 1]`: the log of a factor on stated noise. Only the report's trials set it."""
    wide_modes: Array
    """`[4, m]`, or `[0, m]` for none: the log of how many times wider the mode is, less 1, and its
    probability alone, after this sensor was wide, and after another was wide in this row."""
    drift: Array
    """`[2, drifting]`: a persistent error's size, and the log of its life in steps."""
    sway: Array
    """`[K]`, or `[0]`: the log of the root of that velocity's spectral density."""
    sensor_weights: Array
    """`[m, feature]`: the linear term added to a sensor's equation, in `reading_scale`."""
    sensor_layer: Array
    """`[unit, feature]`: the tanh layer of the sensors that have no equation."""
    sensor_outputs: Array
    """`[m, unit]`."""
    gates: Array
    """The weights of `kalmannet`'s GRU. In other filters this and the next two are empty."""
    heads: Array
    usual_covariance: Array
    """`[n, n]`, not learned: the extended filter's, which gives the network its units."""

    # Set last.
    patience: Array
    """After so many wild readings of one sensor in a row, the filter is lost."""
    tempering: Array
    """The power of the likelihood that weighs the hypotheses of the first state."""
    widening: Array
    """`[n]`: the factor on each standard deviation that makes the bands cover 90%."""
