"""The thresholds of the filters around equations, each with its reason."""

from typing import NamedTuple


class Thresholds(NamedTuple):
    # The hypotheses of the first state.
    near_headings: int = 16
    """Into how many arcs an angle that may be anything is cut. Each is then nearly linear."""
    far_headings: int = 12
    """The same for the far hypotheses, which are seldom needed."""
    scattered_starts: int = 6
    """Further far hypotheses, since a sensor such as a lone range has many solutions."""
    far_weight: float = 0.01
    """The prior probability that a series starts unlike those of training."""
    far_cyclic_spread: float = 300.0
    """How many times its spread in training a far hypothesis allows a state such as a position."""
    far_spread: float = 3.0
    """The same for any other state, whose range the dynamics limit."""
    narrow_angle: float = 0.06
    """In turns. One Gaussian can stand for an angle that is known so well."""
    unit_vector_spread: float = 2.0
    """The first spread of a unit vector's parts. A learned one would pull it towards training's."""
    rough_start_share: float = 0.1
    """A rough start that no sensor can correct is known to this share of itself, or of 1 for 0."""
    unseen_noise_share: float = 0.01
    """Of its first guess, for a noise that nothing can show. The state's drivers set its band."""
    least_stated_share: float = 1e-9
    """Of a column's spread. A stated deviation of 0 becomes this, so nothing divides by 0."""

    # The search for the state that explains a first reading.
    most_locating_tries: int = 30
    """Gauss-Newton steps that have not converged by then are following a curved valley."""
    least_locating_gain: float = 1e-3
    """The cost is in squared deviations, so a smaller change cannot matter."""
    least_locating_share: float = 1e-4
    """If so short a share of a step does not lower the cost, the point is a minimum."""

    first_reading_reach: float = 3.0
    """In deviations of training's readings. Near hypotheses take a first one beyond it for wild."""
    first_reading_reach_alike: float = 6.0
    """The same where many series started alike. The estimate then ignores such a reading."""
    max_first_residual: float = 10.0
    """In deviations of the noise. A first reading that the others contradict so far is wild."""
    wild_first_chance: float = 0.02
    """The prior probability of that. A receiver that has just been switched on often errs."""

    # Weighing and reviewing the hypotheses.
    review_rows: int = 8
    """Hypotheses are dropped, merged or restarted only so often, since merging tries each pair."""
    least_log_weight: float = -16.0
    """A hypothesis is dropped at one chance in ten million, which allows for a wrong model."""
    least_shown_weight: float = 1e-12
    """A lighter one is left out of the estimate, which its numbers might otherwise overflow."""
    unlocated_log_weight: float = -50.0
    """A hypothesis that has used no reading is so vague that it must not show beside another."""
    restart_log_weight: float = -5.0
    """New hypotheses start at under 1% of the old one's weight, since the alarm may be false."""
    max_merged_distance: float = 0.3
    """In standard deviations. Merging two hypotheses that near adds under 10% to the error."""
    max_merged_ratio: float = 1.65
    """Of their variances."""

    # Being lost.
    least_patience: int = 6
    """Wild readings in a row before a filter is lost. Shorter bursts are common in any sensor."""
    most_patience: int = 40
    """A filter whose model fits badly must still be able to restart."""
    patience_margin: float = 1.5
    """On the least patience with which training is never lost, since new data hold surprises."""
    most_blind_rows: int = 5
    """With no readings and an input missing for longer, it is lost too, and so starts anew."""

    gate_growth: float = 2.0
    """How much wider each rejection in a row makes the gate. A turn's errors grow more slowly."""

    # Inputs.
    max_jump_over_largest: float = 1.5
    """An input is doubted if it jumps so many times as far as it ever did for good in training,"""
    max_jump_over_usual: float = 8.0
    """and, if training had many spikes, so many times its median change, or 5.4 deviations."""
    fewest_routine_pulses: int = 5
    """With fewer lone spikes in training, they are faults, and say nothing of sound jumps."""
    volatility_rate: float = 0.25
    """The weight of an input's latest change in its volatility. Bursts of motion start fast."""
    volatility_margin: float = 1.25
    """On that volatility, since so few changes measure it only roughly."""
    rare_jump_share: float = 0.001
    """If more of training's rows have a lasting jump beyond the gate, such jumps are believed."""
    most_doubted_inputs: int = 5
    """After so many doubted values in a row, the input has really moved."""
    input_error_steps: float = 10.0
    """For how long a stale input's error is taken to add up, before readings or decay undo it."""

    # Integration.
    most_substeps: int = 16
    """Of the Runge-Kutta method. If stability needs over half, the stiff method is cheaper."""
    max_rate_times_substep: float = 2.0
    """The Runge-Kutta method is stable up to 2.78. The rest allows for states unlike training's."""
    far_factor: float = 1e4
    """Rates are also probed with each value up to this many times larger or smaller. If they grow
    stiffer there, no fixed number of Runge-Kutta substeps is safe."""
    max_step_error: float = 0.003
    """Of the integration, over a step's noise. It is the same at each step, so it adds up."""
    most_pieces: int = 10_000
    """The rest of a longer pause is left out, which bounds the time that one row can take."""

    # Sensors' errors.
    max_distinct_share: float = 0.3
    """A sensor with fewer distinct values than this share of its readings is rounded."""

    # The prior of the noise where there are no true states. Shifts and spreads are of logs.
    follower_noise_share: float = 0.04
    """Of its usual change in a step, for a state that only follows others."""
    noise_lift: float = 0.5
    """From the plain filter's process noise, for any other state. A log seldom rules out less
    noise, so without it the posterior would lean that way, which costs more than too much does."""
    noise_shift: float = -1.0
    """The same where a sensor's error persists."""
    noise_spread: float = 1.2
    """A first guess of a noise is seldom off by more than twenty times."""
    slow_error: tuple[float, float] = (0.7, 0.8)
    """The centre and spread of a persistent error's size, over the white noise. Its tails are
    heavy, since a receiver that smooths its fixes has hardly any white noise."""
    no_error: tuple[float, float] = (-3.0, 1.0)
    """The same for a sensor that has none."""
    error_odds: float = 0.75
    """The prior odds of such an error. Rounding alone makes a slow signal's errors alike in time,
    and with higher odds that is often taken for one."""
    error_life: float = 25.0
    """In readings. A much shorter one is nearly white, and a much longer one nearly an offset."""
    life_spread: float = 0.6
    least_error_chance: float = 0.5
    """A less likely error only widens the bands. As a state of the filter, it would cost as much
    where it is absent as it gains where it is real."""
    sure_error_chance: float = 0.95
    """Of a less likely one, the report says only that it may persist."""
    jumping_error_widening: float = 2.0
    """On the bands, where an error persists and also jumps. The wide mode discounts each jump, so
    the error's fitted size is too small. A drive among tall buildings needed this much."""
    covered_models: float = 0.975
    """Bands that are too narrow are the worse fault, so under this share of the posterior"""
    least_variance_share: float = 0.65
    """they allow for at least this share of the squared error. A 90% band then covers over 0.8."""

    # Rotations. The figures are in radians and seconds, and are only where learning starts.
    gyroscope_noise: float = 3e-4
    """For one second. A cheap gyroscope's data sheet gives from a third of this to as much."""
    gyroscope_scale_noise: float = 1.3e-3
    """The same in proportion to the rate, which stands for errors of scale and alignment."""
    gyroscope_bias: float = 0.01
    """About half a degree a second, as when such a gyroscope is switched on."""
    gyroscope_drift: float = 1e-4
    """How far that bias wanders in a second."""
    least_wild_rate: float = 30.0
    """A smaller jump of a gyroscope is believed, however calm training was. A tap can give it."""
    first_tilt: float = 1.0
    """The deviation of a tilt before any reading. It is wide, and yet within a half turn."""
    levelled_tilt: float = 0.3
    """The same once an accelerometer has given it, since the body may have been accelerating."""

    # Sway. The figures are in units of gravity and seconds.
    sway: float = 0.01
    """The root of the velocity's spectral density. It makes the tilt's time constant about 3 s."""
    accelerometer_noise: float = 0.003
    """The white noise of one reading."""
    unseen_sway: float = 0.15
    """How far the velocity may wander in a second with no readings."""
    lost_sway: float = 0.25
    """The velocity that counts as one deviation. Only a tilt that is far wrong gives several."""
    most_gravities: float = 30.0
    """A larger reading is wild, since an ordinary accelerometer stops at 16 on each axis."""
    longest_sway_step: float = 0.25
    """Slower readings miss too much of the acceleration to add up to the velocity."""
    sway_widening: float = 2.0
    """On a tilt's bands, with no true one to calibrate them. The BROAD trials need from 1 to 4."""
    tilt_memory: float = 20.0
    """So long a stretch counts as one independent error, since a kind of motion lasts longer."""
    tuning_width: float = 0.5
    """The prior's deviation for the log of each factor that true states tune on this noise."""

    # Learned terms.
    feature_reach: float = 6.0
    """In standard deviations. Beyond it a learned term stops growing, so it cannot run away."""
    input_memories: tuple[float, ...] = (3.0, 20.0)
    """In steps. A learned sensor sees running means of the inputs, since it may lag behind them."""
    most_units: int = 12
    """Of the tanh layer of learned sensors. Each unit adds to the cost of every step."""
    rows_a_unit: int = 150
    """The training rows that one such unit needs, so that it is not learned by heart."""
    most_covariates: int = 4
    """Sensors that say little of the states, and serve to explain the other sensors."""
    max_covariate_share: float = 0.3
    """The states explain less than this share of such a sensor's variance."""
    min_direct_share: float = 0.9
    """A sensor of which they explain more is taken to be linear beyond the range of training."""
    most_corrected_sensors: int = 12
    """With more sensors, their own terms would cost more than the filter."""
    max_error_ratio: float = 0.8
    """A term for a sensor's equation must lower its held-out error to this share."""
    outage_readings: int = 15
    """A learned term is also judged with so many rows shown, and then as many or more hidden."""
    most_drifting_sensors: int = 6
    """Each persistent error is one more state, and a step's cost grows with their cube."""
    steps_a_regime: int = 100
    """The training rows that one regime needs."""
    steps_for_terms: int = 600
    """Terms of the dynamics that are learned from fewer rows hold only for that log's speeds."""
    steps_for_terms_unsupervised: int = 2000
    """The same with no true states, where each row says less."""
    min_regime_score: float = 2.0
    """In standard errors. A short log gets regimes only if its large innovations cluster so."""
    least_regime_share: float = 0.08
    """A regime that is used less is worth more as the plain equations, to fall back on."""

    # Named regimes.
    first_regime_steps: float = 50.0
    """How long a regime is first taken to last. The likelihood soon corrects that."""
    late_start_log_weight: float = -7.0
    """Where regimes come in an order, a series starts in a later one once in a thousand."""
    least_switching_rate: float = 1e-5
    """For a step. A new series may switch where none of training did, and its readings tell."""
    least_possible: float = 1e-3
    """A regime has clearly failed its `when` if that is so unlikely to hold."""
    cause_width: float = 5.0
    """The prior's deviation for the slope of a log rate. A thermostat's threshold is that sharp."""
    least_cause_share: float = 0.5
    """Of a move's largest slope. Smaller ones mostly learn a few switches by heart."""
    min_cause_gain: float = 3.0
    """In log likelihood, for each cause that is kept. Chance gives that once in seventy."""
    regime_noise_spread: float = 1.0
    """Of the log of a state's noise between regimes, so that a rare one leans on the others."""
    regime_sensor_spread: float = 0.3
    """The same for a sensor's, which a change of the dynamics seldom alters."""

    # Training.
    training_steps: int = 40_000
    """The most rows to train on, which keeps a fit within about a minute."""
    validation_steps: int = 12_000
    brief_steps: int = 6_000
    """Enough rows for the few dozen parameters of a filter with one regime."""
    many_series: int = 30
    """With fewer, their first states say too little of where the next series will start."""
    fewest_series: int = 8
    """With fewer, the spread of their slopes says little of a parameter's standard error."""
    prior_series: float = 2.0
    """The first state's prior leans on the states of all steps, as if they were so many starts."""
    truth_share: float = 0.2
    """A filter's errors persist, so each true state counts as this share of an independent one."""
    max_slope_ratio: float = 10.0
    """No series' slope may count for more than so many times the median's."""
    longest_adam_step: float = 2.0
    """In standard errors. A longer step would shake a well-known parameter loose."""
    chance_variance: float = 0.3
    """Of the log of a recording's error, among recordings that are alike."""

    # Smoothing.
    max_smoothed_jump: float = 50.0
    """A state so many deviations from its prediction says nothing of the one before it."""
    least_smoothed_weight: float = 1e-3
    """A lighter hypothesis is not followed back, since it would not show."""

    # The report.
    max_broken_share: float = 0.01
    """A fit is refused if its filter is not finite on more of its own rows."""
    trial_steps: int = 2000
    """Enough rows to try out a change of the equations."""
    min_contradiction: float = 10.0
    """A sign, a delay or a statement is named if changing it raises the log likelihood so much."""
    max_noise_ratio: float = 1.25
    """A stated noise that is off by less costs the filter under 1% of its error."""
    max_prior_shift: float = 3.5
    """In standard deviations. A right prior or start is that far off once in 2,000."""
    max_innovation_correlation: float = 0.35
    """A sensor whose innovations are more alike in time is named. Right equations give 0."""


THRESHOLDS = Thresholds()
