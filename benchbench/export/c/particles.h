/* The regime learning particle filter (Brady et al., arXiv 2405.04865). A particle has a state, a
   regime, and a gated memory of its past regimes, from which a network gives the next odds. */

/* The limits in capitals are generated from those that Python uses. */

typedef struct {
    Layer first;  /* to the tanh units */
    Layer second; /* from those and the inputs */
} Means;

typedef struct {
    float start; /* its probability at the first step */
    Means dynamics, observation;
    const float *first_mean, *first_scale, *state_scale, *observation_scale, *log_scale;
    const float *keep, *write; /* how much of the memory it keeps, and what it writes there */
    const float *pool;         /* [sample, state]: states that training visited */
} Regime;

typedef struct {
    int count, states, observed, regime_count;
    int interacting; /* whether every regime gets the same number of particles */
    int smooth;      /* whether the odds are 1 + elu of the output, or its absolute value */
    const Regime *regimes;
    Layer recurrent, inner, outer;
    int pool_size;            /* Unless this is 0, the state may jump to one of the pool, */
    float first_share, share; /* with these probabilities at the first step and later, */
    float ceiling;            /* and no reading's negative log density counts for more than this. */
    const float *margin;      /* added to each side of each state's band */
} Particles;

/* A particle is a row of floats: these two, its state and its memory. */
enum { WEIGHT, REGIME, STATE };

static int row_width(const Particles *p) { return STATE + p->states + p->recurrent.outputs; }

/* SplitMix64 (Steele, Lea and Flood), strictly between 0 and 1. */
static float uniform(uint64_t *random) {
    uint64_t z = *random += 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    return ((float)(uint32_t)(z >> 41) + 0.5f) / (1 << 23);
}

/* By Box and Muller's method. */
static float normal(uint64_t *random) {
    float radius = sqrtf(-2 * logf(uniform(random)));
    return radius * cosf((float)TAU * uniform(random));
}

static void apply_means(const Means *means, const float *x, float *out) {
    float both[means->second.inputs];
    dense(&means->first, x, both);
    EACH(j, means->first.outputs) both[j] = quick_tanh(both[j]);
    EACH(d, means->first.inputs) both[means->first.outputs + d] = x[d];
    dense(&means->second, both, out);
}

/* Write a particle's regime into its memory, and give the next regime's probabilities. */
static void follow(const Particles *p, float *particle, float *odds) {
    const Regime *regime = &p->regimes[(int)particle[REGIME]];
    float *memory = particle + STATE + p->states, total = 0;
    float gates[p->recurrent.outputs], hidden[p->inner.outputs];
    dense(&p->recurrent, memory, gates);
    EACH(j, p->recurrent.outputs)
        memory[j] = sigmoid(gates[j]) * regime->keep[j] * memory[j] + regime->write[j];
    dense(&p->inner, memory, hidden);
    EACH(j, p->inner.outputs) hidden[j] = quick_tanh(hidden[j]);
    dense(&p->outer, hidden, odds);
    EACH(k, p->regime_count) {
        odds[k] = !p->smooth ? fabsf(odds[k]) : odds[k] > 0 ? 1 + odds[k] : expf(odds[k]);
        total += odds[k] += (float)LEAST_ODDS;
    }
    EACH(k, p->regime_count) odds[k] /= total;
}

/* Neighbours often share their whole history of regimes, and then share this work too. */
static void follow_all(const Particles *p, float *parents, float *odds) {
    int width = row_width(p), first = STATE + p->states, regimes = p->regime_count, last = -1;
    float before[width];
    EACH(j, width) before[j] = NAN;
    EACH(n, p->count) {
        float *particle = parents + n * width, *own = odds + n * regimes;
        if (p->pool_size && particle[WEIGHT] < FAINT / p->count) particle[WEIGHT] = 0;
        int same = particle[REGIME] == before[REGIME];
        for (int j = first; same && j < width; j++) same = particle[j] == before[j];
        if (same) {
            for (int j = first; j < width; j++) particle[j] = parents[last * width + j];
            EACH(k, regimes) own[k] = odds[last * regimes + k];
        } else if (particle[WEIGHT] > 0) {
            EACH(j, width) before[j] = particle[j];
            follow(p, particle, own);
            last = n;
        }
    }
}

static void inherit(const Particles *p, float *child, const float *parent, int k, float weight) {
    EACH(j, row_width(p)) child[j] = parent[j];
    child[REGIME] = (float)k;
    child[WEIGHT] = weight;
}

/* Give every regime the same number of particles, from the ancestors likely to enter it. */
static void resample_each_regime(const Particles *p, const float *parents, int count,
                                 const float *odds, float *children, uint64_t *random) {
    int width = row_width(p), regimes = p->regime_count;
    EACH(k, regimes) {
        int size = (k + 1) * p->count / regimes - k * p->count / regimes, n = -1;
        double entering = 0, sum = 0, start = uniform(random);
        EACH(m, count) entering += parents[m * width + WEIGHT] * odds[m * regimes + k];
        EACH(rank, size) {
            while (sum <= (rank + start) / size * entering && n < count - 1)
                n++, sum += parents[n * width + WEIGHT] * odds[n * regimes + k];
            inherit(p, children, parents + n * width, k, fmaxf((float)entering / size, (float)TINY));
            children += width;
        }
    }
}

/* Resample systematically, draw each regime from the switching, and group the children by it. */
static void resample_together(const Particles *p, const float *parents, int count,
                              const float *odds, float *children, uint64_t *random) {
    int width = row_width(p), regimes = p->regime_count, places[regimes + 1];
    uint64_t first_draw = *random;
    EACH(k, regimes + 1) places[k] = 0;
    EACH(pass, 2) { /* The same draws are made twice: to count each regime, and then to place. */
        *random = first_draw;
        double sum = 0, start = uniform(random);
        for (int rank = 0, n = -1; rank < p->count; rank++) {
            while (sum <= (rank + start) / p->count && n < count - 1)
                n++, sum += parents[n * width + WEIGHT];
            int k = 0;
            for (float left = uniform(random); k < regimes - 1; k++)
                if ((left -= odds[n * regimes + k]) <= 0) break;
            if (pass) inherit(p, children + places[k]++ * width, parents + n * width, k, 1);
            else places[k + 1]++;
        }
        EACH(k, pass ? 0 : regimes) places[k + 1] += places[k];
    }
}

static void move(const Particles *p, float *particle, int is_first, uint64_t *random) {
    const Regime *regime = &p->regimes[(int)particle[REGIME]];
    const float *scale = is_first ? regime->first_scale : regime->state_scale;
    float mean[p->states];
    if (is_first) EACH(d, p->states) mean[d] = regime->first_mean[d];
    else apply_means(&regime->dynamics, particle + STATE, mean);
    EACH(d, p->states) particle[STATE + d] = mean[d] + scale[d] * normal(random);
}

/* Replace a few of each regime's particles by visited states, with the weight of a jump.
   Any that have diverged are replaced too, and keep their weight. */
static void refresh(const Particles *p, float *particle, int is_first, uint64_t *random) {
    float share = is_first ? p->first_share : p->share;
    EACH(k, p->regime_count) {
        int size = (k + 1) * p->count / p->regime_count - k * p->count / p->regime_count;
        float part = (float)(size / FRESH_EVERY) / size;
        for (int rank = 1; rank <= size; rank++, particle += row_width(p)) {
            int fresh = rank % FRESH_EVERY == 0, diverged = 0;
            EACH(d, p->states) diverged |= fabsf(particle[STATE + d]) > FARTHEST;
            if (fresh || diverged) {
                int pick = (int)(uniform(random) * p->pool_size) % p->pool_size;
                EACH(d, p->states) particle[STATE + d] = p->regimes[k].pool[pick * p->states + d];
            }
            if (part > 0) particle[WEIGHT] *= fresh ? share / part : (1 - share) / (1 - part);
        }
    }
}

/* Multiply each weight by the density of the readings, and make the weights sum to 1. */
static void weigh(const Particles *p, float *particles, const double *y) {
    int width = row_width(p);
    float peak = -INFINITY, total = 0, expected[p->observed + 1];
    EACH(n, p->count) {
        float *particle = particles + n * width, log_weight = logf(particle[WEIGHT]);
        const Regime *regime = &p->regimes[(int)particle[REGIME]];
        apply_means(&regime->observation, particle + STATE, expected);
        EACH(o, p->observed) {
            if (isnan(y[o])) continue;
            float miss = fabsf(expected[o] - (float)y[o]) / regime->observation_scale[o];
            float cost = (float)square(miss < RESIDUAL_LIMIT ? miss : RESIDUAL_LIMIT) / 2 + regime->log_scale[o];
            log_weight -= cost < p->ceiling ? cost : p->ceiling;
        }
        particle[WEIGHT] = log_weight;
        if (log_weight > peak) peak = log_weight;
    }
    EACH(n, p->count) total += particles[n * width] = expf(particles[n * width] - peak);
    EACH(n, p->count) particles[n * width] /= total;
}

/* The least value of state d that has this much weight at or below it, by bisection. */
static float quantile(const Particles *p, const float *particles, int d, float level) {
    int width = row_width(p);
    const float *values = particles + STATE + d;
    float low = INFINITY, high = -INFINITY;
    EACH(n, p->count) low = fminf(low, values[n * width]), high = fmaxf(high, values[n * width]);
    while (low < high) {
        float middle = low / 2 + high / 2, weight = 0, below = low, above = high;
        if (!(low <= middle && middle < high)) middle = low;
        EACH(n, p->count) {
            float x = values[n * width];
            weight += x <= middle ? particles[n * width + WEIGHT] : 0;
            below = x <= middle && x > below ? x : below;
            above = x > middle && x < above ? x : above;
        }
        if (weight >= level) high = below;
        else low = above;
    }
    return high;
}

static void particles_step(const void *parameters, Memory *memory, const double *y, Summary *out) {
    const Particles *p = parameters;
    int width = row_width(p), size = p->count * width;
    double *steps = take(&memory->state, 1);
    int is_first = *steps == 0, odd = fmod((*steps)++, 2) != 0;
    float *parents = memory->particles + odd * size, *children = memory->particles + !odd * size;
    float *odds = memory->particles + 2 * size;
    memory->particles = odds + p->count * p->regime_count;

    if (is_first) {
        parents[WEIGHT] = 1;
        EACH(k, p->regime_count) odds[k] = p->regimes[k].start;
    } else {
        follow_all(p, parents, odds);
    }
    (p->interacting ? resample_each_regime : resample_together)(
        p, parents, is_first ? 1 : p->count, odds, children, memory->random);
    EACH(n, p->count) move(p, children + n * width, is_first, memory->random);
    if (p->pool_size) refresh(p, children, is_first, memory->random);
    weigh(p, children, y);

    if (out->regimes) {
        EACH(k, p->regime_count) out->regimes[k] = 0;
        EACH(n, p->count) out->regimes[(int)children[n * width + REGIME]] += children[n * width + WEIGHT];
    }
    out->has_band = 1;
    EACH(d, p->states) {
        const float *x = children + STATE + d, *weights = children + WEIGHT;
        double mean = 0, variance = 0;
        EACH(n, p->count) mean += weights[n * width] * x[n * width];
        EACH(n, p->count) variance += weights[n * width] * square(x[n * width] - mean);
        out->mean[d] = mean;
        out->variance[d] = square(sqrt(variance) + p->margin[d] / HALF_WIDTH);
        out->lower[d] = quantile(p, children, d, (float)LOWER_LEVEL) - p->margin[d];
        out->upper[d] = quantile(p, children, d, (float)UPPER_LEVEL) + p->margin[d];
    }
}
