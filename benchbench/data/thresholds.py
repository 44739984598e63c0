"""The thresholds of the frame around every method. The exported C gets them by tracing."""

from typing import NamedTuple


class Thresholds(NamedTuple):
    # The hypotheses about a run of equal readings.
    fault: float = 1e-8
    """The prior chance that a fault begins at a reading. A sound sensor raises about as many false
    alarms, which is one in ten days at 100 Hz."""
    rest: float = 1e-6
    """The prior chance that a sensor comes to rest. It is a hundred times that of a fault, so a
    reading that nothing contradicts is used."""
    rest_at_zero: float = 1e-7
    """The same at exactly 0, which is also what a dead sensor reads."""
    rest_despite_noise: float = 1e-10
    """The same for a noisy sensor, whose noise would have to stop too."""
    most_doubt: float = 0.9999
    """The cap lets other sensors clear a sensor's name within some tens of readings."""
    relapse: float = 0.6
    """The share of the doubt that outlasts a new value. Saturation and dropouts come in bouts."""
    cleared: float = 1e-6
    """Below this doubt a failure is over, and the next one gets a warning of its own."""
    censoring: float = 2.0
    """The share by which a saturated sensor raises each variance. A Gaussian error that is known to
    lie in the top tenth has about three times the usual mean square."""
    saturation_fading: float = 0.1
    """In a row, once the sensor is back in its range. A filter's error takes that long to fade."""

    # The witness: a regression of a sensor on the other sensors.
    rate: float = 0.25
    """Of the running means. They divide white noise by 2.6, and lag by 3 steps."""
    least_presence: float = 0.75
    """A witness is silent while a column of its own has under this share of its usual readings.
    Its running means are too unsure until then, which includes a series' first four steps."""
    witness_columns: int = 3
    """Enough for a sum or a difference of sensors, and few enough to cost nothing in a step."""
    unexplained: float = 0.5
    """A regression that leaves more of a sensor's variance unexplained is no witness."""
    wander: float = 2.0
    """Behind a failed sensor the quantity moves on, by about so many errors of the witness. Less
    finds a freeze sooner, and takes more honest rests for one."""
    extrapolation: float = 0.3
    """The witness's further error, as a share of a leap or of a distance outside training."""
    independence: float = 0.5
    """The weight of each further reading of a run, since the witness's errors last some steps."""

    # What training makes of a sensor.
    fewest_values: int = 20
    """A column with fewer different values is a switch, or too coarse to judge."""
    noisy_steps: float = 3.0
    """Noise of more steps of the resolution than this changes nine readings in ten, at rest too."""
    short_hold: int = 12
    """In rows. Values that mostly last no longer are a slow sensor's, and not a set point's."""

    # Bounds.
    pile: float = 0.01
    """The share of a state's rows that must lie on 0 for it to be taken for a bound."""
    fewest_arrivals: int = 3
    """A state that comes to 0 less often may only start there."""
    bound_margin: float = 0.05
    """A guessed bound gives way only to an estimate that is beyond it by this share of the state's
    standard deviation, since a filter that is sure of a rest may be a little off."""
    overruling_reach: float = 2.0
    """And by so many half-widths of its own band more, which is 3.3 standard deviations."""
    pinned: float = 0.25
    """A 90% band lies wholly beyond a true bound at 5% of the steps at most. Five times as many
    show that the bound is wrong."""

    # A stream's clock.
    most_bridged: int = 10_000
    """The absent ticks that even a long stream bridges at once. Each costs as much as a step."""
    shortest_stray: float = 2.5
    """In steps. Before a longer move the filter is copied, so that the step can be taken back. A
    wrong stamp that is nearer costs one more row at most."""
    counter_step: float = 10.0
    """A clock with steps of fewer ticks would need 1e11 of them to count up to the size of an epoch
    time in milliseconds, so stamps of that size cannot be its own."""
    longest_burst: float = 8.0
    """In steps. Stamps that came early make up for at most so much lateness."""

    largest: float = 3.4e38
    """Methods work in float32, so a larger reading is refused."""


FRAME = Thresholds()
