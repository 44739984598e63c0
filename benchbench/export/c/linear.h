/* The interacting multiple models filter of Blom and Bar-Shalom. With one regime it is Kalman's.

   z holds a step's readings and then its states, and the history w holds the past values that the
   regressions read. In regime k, z = sum over j of gain_j coefficients[k, j] (w, inputs) + noise.
   Most past readings are known exactly, so only the other entries of w have a covariance.
   The limits in capitals and the two traced rules are generated from those that Python runs. */

typedef struct {
    double threshold;   /* for the normalised innovation */
    double low, high;   /* the range that training saw, with a margin */
    int drifts, smooth; /* whether a series may start outside it, and whether noise is small */
} Gate;

typedef struct {
    int regimes, observed, states, controls, history, uneven;
    double step_variation; /* on an uneven clock, the elapsed time's deviation over its mean */
    double prior_power;    /* of the Gaussian of each regime's usual states, in each prediction */
    double freedom;        /* of the Student density that weighs regimes. It may be infinite */
    const int *varies;     /* [column]: one that never did in training says nothing */
    const int *carry;      /* for each entry of the next w, its place in (z, w) */
    const double *coefficients, *noise, *transitions, *start;
    const double *first_mean, *first_cov, *regime_means, *regime_variances;
    const Gate *gates;
    Traced *screen, *starts_again;
} Linear;

typedef struct {
    double *age, *probabilities;
    double *means;      /* [w, regime] */
    double *covs;       /* [packed triangle of the unknown entries, regime] */
    double *slots;      /* [w]: each entry's place among the unknown, or -1 */
    double *surprises;  /* [reading]: of the test for being lost */
} Belief;

/* Each regime's Gaussian of z and the unknown entries of w: `size` in all, with room for `stride`.
   A covariance is a packed triangle. */
typedef struct {
    int size, stride;
    double *prior, *means, *covs;
} Joint;

typedef struct {
    double value, innovation; /* the second is in standard deviations */
    int rejected;
} Reading;

static int is_used(const Reading *y) { return !isnan(y->value) && !y->rejected; }
static int is_inside(const Gate *gate, double y) { return gate->low <= y && y <= gate->high; }
static double *mean_of(const Joint *joint, int k) { return joint->means + k * joint->stride; }
static double *cov_of(const Joint *joint, int k) {
    return joint->covs + k * packed(joint->stride, 0);
}
static double entry(const double *cov, int a, int b) {
    return cov[a < b ? packed(b, a) : packed(a, b)];
}
static double variance_of(const Joint *joint, int k, int i) {
    return entry(cov_of(joint, k), i, i);
}
static double spread_about(const Joint *joint, int k, int i, double centre) {
    return variance_of(joint, k, i) + square(mean_of(joint, k)[i] - centre);
}

/* These two go in pairs, which a compiler vectorises even at -O2. */
static inline double dot(const double *left, const double *right, int count) {
    double sums[2] = {0, 0};
    for (; count >= 2; count -= 2, left += 2, right += 2) EACH(j, 2) sums[j] += left[j] * right[j];
    return sums[0] + sums[1] + (count ? *left * *right : 0);
}

static inline void add(double *restrict row, double gain, const double *restrict other, int count) {
    for (; count >= 2; count -= 2, row += 2, other += 2) EACH(j, 2) row[j] += gain * other[j];
    if (count) *row += gain * *other;
}

/* The inputs are 1, the controls and the last step's controls. On an uneven clock the gains are 1,
   the time step, and its ratio to the last, which turns a lag into a velocity. */
static void split_row(const Linear *p, const double *row, double *last, int is_first, Reading *y,
                      double *inputs, double *gains) {
    EACH(o, p->observed) {
        double value = p->varies[o] ? clip(row[o], -LARGEST_READING, LARGEST_READING) : NAN;
        y[o] = (Reading){value, NAN, 0};
    }
    inputs[0] = gains[0] = 1;
    EACH(i, p->controls + p->uneven) {
        double now = row[p->observed + i], before = is_first ? now : last[i];
        last[i] = now;
        if (i < p->controls) {
            int varies = p->varies[p->observed + i];
            inputs[1 + i] = or_zero(clip(now, -LARGEST_CONTROL, LARGEST_CONTROL)) * varies;
            before = clip(before, -LARGEST_CONTROL, LARGEST_CONTROL);
            inputs[1 + p->controls + i] = or_zero(before) * varies;
        } else {
            double step = 1 + p->step_variation * clip(now, -LARGEST_READING, LARGEST_READING);
            double ratio = (step + SHORTEST_STEP) / (1 + p->step_variation * before + SHORTEST_STEP);
            gains[1] = or_zero(step - 1);
            gains[2] = or_zero(at_most(ratio, LARGEST_STEP_RATIO) - 1);
        }
    }
}

/* Match the moments of the beliefs that enter regime k, and return its prior probability. */
static double mix(const Linear *p, const Belief *belief, int k, const int *unknown, int count,
                  double *apart, double *mean, double *cov) {
    int regimes = p->regimes;
    double odds[regimes], weighed[regimes], prior = 0;
    EACH(j, regimes) {
        odds[j] = belief->probabilities[j] * p->transitions[j * regimes + k] + LEAST_PROBABILITY;
        prior += odds[j];
    }
    EACH(j, regimes) odds[j] /= prior;
    EACH(i, p->history) mean[i] = belief->means[i * regimes];
    EACH(a, count) {
        const double *means = belief->means + unknown[a] * regimes;
        double centre = mean[unknown[a]] = dot(odds, means, regimes);
        EACH(j, regimes) weighed[j] = odds[j] * (apart[a * regimes + j] = means[j] - centre);
        EACH(b, a + 1) {
            double own = dot(odds, belief->covs + packed(a, b) * regimes, regimes);
            double between = dot(weighed, apart + b * regimes, regimes);
            cov[a * count + b] = cov[b * count + a] = own + between;
        }
    }
    return prior;
}

/* Write regime k's joint Gaussian. `features` is (w, inputs), and `cov` is of the unknown. */
static void predict(const Linear *p, int k, const double *gains, const double *features,
                    const double *cov, const int *unknown, int count, double *slopes,
                    Joint *joint) {
    int size = p->observed + p->states, width = p->history + 1 + 2 * p->controls;
    int terms = p->uneven ? 3 : 1;
    double *mean = mean_of(joint, k), *out = cov_of(joint, k), cross[count + 1];
    EACH(a, count) {
        mean[size + a] = features[unknown[a]];
        EACH(b, a + 1) out[packed(size + a, size + b)] = cov[a * count + b];
    }
    EACH(i, size) {
        const double *row = p->coefficients + (k * terms * size + i) * width;
        double *own = slopes + i * count;
        mean[i] = dot(row, features, width);
        EACH(a, count) own[a] = row[unknown[a]];
        for (int g = 1; g < terms; g++) {
            row += size * width;
            mean[i] += gains[g] * dot(row, features, width);
            EACH(a, count) own[a] += gains[g] * row[unknown[a]];
        }
        EACH(a, count) out[packed(size + a, i)] = cross[a] = dot(own, cov + a * count, count);
        EACH(j, i + 1) {
            double noise = p->noise[(k * size + i) * size + j];
            out[packed(i, j)] = noise + dot(cross, slopes + j * count, count);
        }
    }
}

static void begin(const Linear *p, const double *inputs, Belief *belief, Joint *joint) {
    int width = 1 + 2 * p->controls, rows = p->regimes * joint->stride;
    EACH(k, p->regimes) joint->prior[k] = p->start[k];
    EACH(i, rows) {
        joint->means[i] = 0;
        EACH(f, width) joint->means[i] += p->first_mean[i * width + f] * inputs[f];
    }
    EACH(i, p->regimes * packed(joint->stride, 0)) joint->covs[i] = p->first_cov[i];
    EACH(i, p->history) belief->slots[i] = i;
    joint->size = joint->stride;
    *belief->age = 0;
}

/* Whether a prediction is far wider than both training's spread, which is 1, and any start.
   A learned regime can be unstable. With no readings to hold it, it grows exponentially. */
static int has_diverged(const Linear *p, const Joint *joint) {
    EACH(d, p->states) {
        int i = p->observed + d;
        double variance = 0, fresh = 1;
        EACH(k, p->regimes) {
            variance += joint->prior[k] * variance_of(joint, k, i);
            fresh = at_least(fresh, entry(p->first_cov + k * packed(joint->stride, 0), i, i));
        }
        if (variance > MOST_WIDENING * fresh) return 1;
    }
    return 0;
}

/* Kalman's update of regime k's entries from `first` on, by a reading of entry o. */
static void update(Joint *joint, int k, int first, int o, double residual, double variance) {
    double *mean = mean_of(joint, k), *cov = cov_of(joint, k), pivot[joint->size];
    double precision = 1 / variance;
    for (int i = first; i < joint->size; i++) pivot[i] = entry(cov, i, o);
    for (int i = first; i < joint->size; i++) {
        double gain = pivot[i] * precision;
        mean[i] += gain * residual;
        add(cov + packed(i, first), -gain, pivot + first, i + 1 - first);
    }
}

/* Turn log weights into probabilities, after multiplying each by `prior` and adding `least`. */
static void normalise(int count, const double *logs, const double *prior, double least,
                      double *out) {
    double peak = -INFINITY, total = 0;
    EACH(k, count) peak = at_least(logs[k], peak);
    EACH(k, count) total += out[k] = (prior ? prior[k] : 1) * exp(logs[k] - peak) + least;
    EACH(k, count) out[k] /= total;
}

/* Treat each regime's usual state as a weak reading, which weighs the regimes too. */
static void apply_regime_priors(const Linear *p, Joint *joint) {
    double logs[p->regimes];
    EACH(k, p->regimes) {
        logs[k] = log(joint->prior[k]);
        EACH(d, p->states) {
            int o = p->observed + d;
            double noise = p->regime_variances[k * p->states + d] / p->prior_power;
            double variance = variance_of(joint, k, o) + noise;
            double residual = p->regime_means[k * p->states + d] - mean_of(joint, k)[o];
            logs[k] -= (square(residual) / variance + log(variance / noise)) / 2;
            logs[k] -= p->prior_power * log(noise) / 2;
            update(joint, k, 0, o, residual, variance);
        }
    }
    normalise(p->regimes, logs, NULL, LEAST_PROBABILITY, joint->prior);
}

/* Count deviations from the regime that expects the reading best, which allows for any switch.
   For a smooth reading, which costs little to do without, count them from all regimes at once. */
static double normalised_innovation(const Linear *p, const Joint *joint, int o, double value) {
    double least = INFINITY, centre = 0, spread = 0;
    EACH(k, p->regimes) {
        least = at_most(least, square(value - mean_of(joint, k)[o]) / variance_of(joint, k, o));
        centre += joint->prior[k] * mean_of(joint, k)[o];
    }
    if (!p->gates[o].smooth) return sqrt(least);
    EACH(k, p->regimes)
        spread += joint->prior[k] * spread_about(joint, k, o, centre);
    return fabs(value - centre) / sqrt(spread);
}

/* Mark the readings to reject. Return whether the filter should start again instead. */
static int apply_gate(const Linear *p, const Joint *joint, Belief *belief, Reading *y) {
    double elsewhere = 1, tally[2] = {0, 0}, again;
    EACH(o, p->observed) elsewhere *= !(p->gates[o].drifts && is_inside(&p->gates[o], y[o].value));
    EACH(o, p->observed) {
        const Gate *gate = &p->gates[o];
        if (isnan(y[o].value)) continue;
        y[o].innovation = normalised_innovation(p, joint, o, y[o].value);
        double found[2], given[] = {
            y[o].innovation, gate->threshold, !is_inside(gate, y[o].value),
            !is_inside(gate, joint->means[o]), gate->drifts, elsewhere, *belief->age};
        p->screen(belief->surprises + o, given, found, NULL);
        y[o].rejected = found[0] != 0;
        tally[0] += found[1], tally[1]++;
    }
    p->starts_again(NULL, tally, &again, NULL);
    return again != 0;
}

/* Condition regime k on each used reading in turn. Return their log density, but for a constant. */
static double condition(const Linear *p, const Reading *y, int k, Joint *joint) {
    double *mean = mean_of(joint, k), squares = 0, volume = 0;
    int count = 0, first = 0;
    EACH(o, p->observed) {
        if (!is_used(&y[o])) continue;
        first += first == o; /* everything before `first` is settled */
        double variance = at_least(variance_of(joint, k, o), 1e-300);
        double residual = y[o].value - mean[o];
        update(joint, k, first, o, residual, variance);
        mean[o] = y[o].value;
        squares += square(residual) / variance;
        volume += log(variance);
        count++;
    }
    if (isinf(p->freedom)) return -(squares + volume) / 2;
    return -((p->freedom + count) * log1p(squares / p->freedom) + volume) / 2;
}

/* Move the history on: find each of its next entries in the joint, or among the known. */
static void shift(const Linear *p, const Reading *y, const Joint *joint, Belief *belief) {
    int size = p->observed + p->states, places[p->history], unknown[p->history], count = 0;
    double known[p->history];
    EACH(i, p->history) {
        int source = p->carry[i], slot = source < size ? 0 : (int)belief->slots[source - size];
        int exact = slot < 0 || (source < p->observed && is_used(&y[source]));
        places[i] = exact ? -1 : source < size ? source : size + slot;
        if (source < size) known[i] = joint->means[source];
        else known[i] = belief->means[(source - size) * p->regimes];
    }
    EACH(i, p->history) {
        belief->slots[i] = places[i] < 0 ? -1 : count;
        if (places[i] >= 0) unknown[count++] = places[i];
    }
    EACH(k, p->regimes) {
        const double *mean = mean_of(joint, k), *cov = cov_of(joint, k);
        EACH(i, p->history)
            belief->means[i * p->regimes + k] = places[i] < 0 ? known[i] : mean[places[i]];
        EACH(a, count) EACH(b, a + 1)
            belief->covs[packed(a, b) * p->regimes + k] = entry(cov, unknown[a], unknown[b]);
    }
}

static void linear_step(const void *parameters, Memory *memory, const double *row, Summary *out) {
    const Linear *p = parameters;
    Reading y[p->observed + 1];
    int regimes = p->regimes, size = p->observed + p->states, stride = size + p->history;
    Belief belief;
    belief.age = take(&memory->state, 1);
    belief.probabilities = take(&memory->state, regimes);
    belief.means = take(&memory->state, regimes * p->history);
    belief.covs = take(&memory->state, regimes * packed(p->history, 0));
    belief.slots = take(&memory->state, p->history);
    belief.surprises = take(&memory->state, p->observed);
    double *last = take(&memory->state, p->controls + p->uneven), *work = memory->work;
    double *means = take(&work, regimes * stride), *covs = take(&work, regimes * packed(stride, 0));
    double *cov = take(&work, p->history * p->history), *slopes = take(&work, size * p->history);
    double *apart = take(&work, p->history * regimes);
    double prior[regimes], logs[regimes], gains[3], features[p->history + 1 + 2 * p->controls];
    double *inputs = features + p->history;

    split_row(p, row, last, *belief.age == 0, y, inputs, gains);
    int unknown[p->history], count = 0;
    EACH(i, p->history)
        if (belief.slots[i] >= 0) unknown[count++] = i;
    Joint joint = {size + count, stride, prior, means, covs};
    if (*belief.age == 0) {
        begin(p, inputs, &belief, &joint);
    } else {
        EACH(k, regimes) {
            prior[k] = mix(p, &belief, k, unknown, count, apart, features, cov);
            predict(p, k, gains, features, cov, unknown, count, slopes, &joint);
        }
        if (count == p->history && has_diverged(p, &joint)) { /* no past reading is known */
            begin(p, inputs, &belief, &joint);
            EACH(o, p->observed) belief.surprises[o] = 0;
        } else if (p->prior_power) {
            apply_regime_priors(p, &joint);
        }
    }
    if (apply_gate(p, &joint, &belief, y)) {
        begin(p, inputs, &belief, &joint);
        EACH(o, p->observed) belief.surprises[o] = y[o].rejected = 0;
    }
    *belief.age += 1;
    EACH(k, regimes) logs[k] = condition(p, y, k, &joint);
    normalise(regimes, logs, prior, 0, belief.probabilities);
    EACH(d, p->states) {
        int i = p->observed + d;
        double centre = 0, spread = 0, *odds = belief.probabilities;
        EACH(k, regimes) centre += odds[k] * mean_of(&joint, k)[i];
        EACH(k, regimes) spread += odds[k] * spread_about(&joint, k, i, centre);
        out->mean[d] = centre;
        out->variance[d] = at_least(spread, 0);
    }
    EACH(k, out->regimes ? regimes : 0) out->regimes[k] = belief.probabilities[k];
    EACH(o, out->innovations ? p->observed : 0)
        out->innovations[o] = y[o].innovation, out->used[o] = is_used(&y[o]);
    shift(p, y, &joint, &belief);
}
