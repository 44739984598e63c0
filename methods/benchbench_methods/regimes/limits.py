"""The thresholds of finding and reading regimes. A gain is in log-likelihood a step, in nats."""

from typing import NamedTuple


class RegimeLimits(NamedTuple):
    # What a regime is a model of.
    most_states: int = 6
    most_readings: int = 10
    most_inputs: int = 6
    """Wider data are cut to so many principal components, since a regime costs their square."""
    least_present_share: float = 0.8
    """A column with more gaps would mostly show how they were filled, so it is left out."""
    reach: float = 10.0
    """In standard deviations. A wild value is cut to this, so that it cannot bend a regression."""
    freedom: float = 5.0
    """Of the Student noise. With Gaussian noise, outliers would get a regime of their own."""
    jolt: float = 30.0
    """A move of the states whose square is so many times the usual is an event, and no regime."""
    least_noise_share: float = 0.01
    """No regime's noise has less than this share of the variance that one regime leaves. Stillness
    would otherwise be split into ever finer kinds."""
    curve_units: int = 60
    """The random features of the one smooth curve from the states to the readings. Without that
    curve, the pieces of a nonlinear sensor would pass for regimes."""
    memories: tuple[int, ...] = (6, 20, 60)
    """The steps in each average that a single regime with a long memory is given."""
    switching_slope: float = 3.0
    """The prior's deviation for how far a standardised state moves the log odds of a regime."""

    # The powers of three densities: of the states' moves, of the readings, and of both's levels.
    by_dynamics: tuple[float, float, float] = (1.0, 0.3, 0.0)
    """Readings count for less, since what their model misses of them persists from step to step."""
    by_behaviour: tuple[float, float, float] = (0.3, 0.3, 0.3)
    """No regression fits a recording exactly, so each step is worth less than its density says.
    And people tell activities apart by their levels too, as sitting is told from standing."""

    # Choosing the number.
    most_regimes: int = 12
    """The search starts from so many, and merges them two at a time."""
    steps_a_regime: int = 60
    """It starts from fewer where the steps would not give each so many."""
    most_given_regimes: int = 32
    """The reader's step grows with their square."""
    least_gain: float = 0.01
    least_gain_share: float = 0.02
    """Each regime must add both this much, and this share of what the best number gains."""
    plateau: float = 0.15
    """The number is clear if all further regimes add under this share of what the last one did."""
    least_behaviour_share: float = 0.5
    """Regimes by behaviour must gain this share of what those by dynamics do. Otherwise they are
    only places, as on a vehicle whose position is a state."""
    least_needed_share: float = 0.75
    """A member's own regimes are kept if more than this share of them earn their price. Linear
    regressions may fail to tell two of them apart, so not all have to."""
    least_stay: float = 2.0
    least_share: float = 0.005
    """A regime that is briefer on average, or rarer, is the first to be merged away."""

    coarser: tuple[int, ...] = (4, 16)
    """If single steps show one regime, averages of so many are tried. Slow regimes can hide in the
    noise or the rounding of states that are sampled often."""
    least_coarse_steps: int = 10
    """An average series must still have this many."""

    # The effort.
    searched_steps: int = 12_000
    """Fewer steps than this are split up to three times, since one split would say too little."""
    most_steps: int = 30_000
    piece: int = 500
    """Beyond the most steps, pieces of this length are taken from all over the data."""
    start_window: int = 9
    """The first regimes are clusters of averages over so many steps."""
    first_iterations: int = 12
    iterations: int = 3
    """Of EM after each merge."""
    behaviour_iterations: int = 4
    """From labels. Where the model does not hold, more of them lead away from the labels."""

    # Reading them.
    least_probability: float = 1e-3
    """Added to the chain's probabilities, so that the network can overrule a chain that is sure."""
    most_label_weight: float = 100.0
    """In calibrating, the labelled steps count as much as all others, but each at most so much."""
    hidden: int = 16
    updates: int = 300
    least_network_gain: float = 0.01
    """It costs most of a step's time, so it is kept only if it cuts this share of the log loss."""


LIMITS = RegimeLimits()
