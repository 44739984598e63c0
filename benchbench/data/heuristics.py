"""The thresholds by which a log's layout, its clock and its odd values are recognised."""

from typing import NamedTuple


class Heuristics(NamedTuple):
    # The layout of a file.
    header_lines: int = 200
    """The header is looked for in so many lines, which is more than any logger's preamble."""
    most_unit_rows: int = 4
    """Under the header. Loggers write a row each for such things as units and processing."""
    compared_rows: int = 20
    """If so many rows have the same number of decimals, a last one with fewer was cut short."""
    tagged_rows: int = 200
    """Enough rows to see that a column of tags names another sensor in each."""
    most_words: int = 32
    """A column with more different words is free text, and no mode or label."""

    # Whether a column of doubtful name is the clock.
    most_falls: float = 0.05
    """The share of a clock's moves that may go back, at a restart or a wrap."""

    # The clock. A step is the typical time between two rows.
    jitter: float = 0.25
    """How far from a tick a stamp of a regular clock may be, as a share of its step."""
    on_time_share: float = 0.98
    """The share of the stamps that must be that near. A few late stamps should not make the steps
    uneven, since the model would then need a stamp with every step."""
    long_gap: int = 10
    """In steps. After a longer gap, drift leaves no way to tell whether a stamp is on time."""
    pause: int = 100
    """In steps. Shorter gaps are a log's everyday losses."""
    always_bridged: int = 1_000
    """In absent steps. More are bridged only if they do not dwarf the rows."""
    dwarfing_ratio: int = 10
    """A gap dwarfs a series if it has this many absent steps for each row."""
    even_span: int = 24
    """The steps over which early and late stamps must cancel, for the samples to count as even."""

    # Rows that are out of order.
    shuffled_share: float = 0.25
    """With more than this share of its moves going back, a series is in no order at all."""
    crowded: float = 1.4
    """Stamps to a step. Runs that complete each other have one, and runs that overlap have two."""
    few_stamps: int = 6
    """With fewer stamps than this, their density says little."""
    near_steps: int = 10
    """A stamp within this many steps of another is near it."""
    late_span: float = 0.1
    """A late row is behind by less than this share of its series. A restart goes back further."""
    often_late: float = 0.005
    """If over this share of the rows (and at least three) are so little behind, all are late."""
    stray_runs: tuple[int, ...] = (1, 2, 3)
    """How many rows in a row may have stray stamps. A longer run is taken for a restart."""

    # A reference that has a clock of its own.
    reference_gap: float = 1.5
    """In the reference's steps. No state is interpolated between rows that are further apart. This
    is half-way between an ordinary step and one with a row missing."""
    uneven_reference_gap: float = 5.0
    """The most that this grows to, where the reference's own steps vary."""
    alike_variance: float = 1.4
    """A sensor resembles a state while their difference has less than this many times the state's
    variance. That is a correlation of 0.3, so the rate of an oscillating state does not qualify."""
    least_offset_gain: float = 0.05
    """An offset must remove this share of the difference's variance to matter."""
    offset_chi_squared: float = 25.0
    """It must also gain this much in twice the log-likelihood, which is five standard errors."""

    # Odd values.
    far: float = 2.0
    """A code for a missing value lies this many times the other values' range outside them."""
    fewest_levels: int = 8
    """A column with no more distinct values is a switch or a mode, and none of them is far."""
    fewest_zero_edges: int = 12
    long_zero_spell: int = 5
    """A sensor with fewer leaps to and from 0, and longer spells there, may show a machine that is
    switched off. The leaps are then too few to show whether other columns respond."""
    rows_around_leap: int = 3
    """The rows on each side of a leap in which other columns are compared."""
    copy_share: float = 1e-4
    """A column is a copy if another leaves no more than this share of its steps unexplained."""
    state_copy_share: float = 1e-8
    """A good sensor may follow a state closely, so a state needs far more to count as a copy."""
    wild_share: float = 0.005
    """At most this share of a state's rows, or else three rows, can be wild at either end. A far
    value that is commoner may be real, so `suspicions.py` only warns of it."""
    confirming_excess: float = 0.5
    """A sensor confirms a far state if it leaves its own range by this share of that range."""
    large_offset: float = 1e4
    """In typical moves. Further from zero, float32's rounding passes a thousandth of a move."""

    # Cutting long recordings, so that some of each can be held out.
    fewest_windows: int = 6
    """Fewer would leave too little for training once stretches are held out."""
    most_stretches: int = 16
    """The most groups that the windows of a few long recordings are put in."""
    stretch_rows: int = 1000
    """Each cut makes a filter find its hidden states anew, so stretches are kept this long."""
    fewest_rows: int = 40
    """A shorter log cannot show how much noise its equations and its sensors have."""


READER = Heuristics()
