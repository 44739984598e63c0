/* A mixture of networks that each give a mean and a variance. A network is a gated layer, an LSTM
   and a gated head, which correct a linear map of the present step. */

typedef struct {
    Layer embed, gates, mix, mean, direct, variance_layer, log_scale, linear, keep;
    Layer dynamics; /* from products of two entries of (1, y) to a layer on the last estimate */
    const float *step_scale, *residual_scale, *prior_mean;
    const float *low, *high; /* the range of y in training */
} Network;

typedef struct {
    int columns, states, count;
    const Network *networks;
    const float *stretch; /* the factor on each state's deviation that calibrates its band */
} Ensemble;

typedef struct {
    const double *values;
    float *levels, *moves; /* with the last value held through gaps */
    float *features;       /* the asinh of both, and a flag for each gap */
    double age;            /* steps since the first reading */
} Inputs;

/* Multiply one half of a layer by the other. */
static void gated(const Layer *layer, const float *in, float *out) {
    float values[layer->outputs];
    int half = layer->outputs / 2;
    dense(layer, in, values);
    EACH(j, half) out[j] = (values[j] + 1) * quick_tanh(values[half + j]);
}

/* Pull the network's estimate towards what the fitted dynamics make of the last one. */
static void carry(const Ensemble *p, const Network *net, const Inputs *in, const float *mixed,
                  const double *last, float *mean) {
    float y[p->columns + 1], terms[net->dynamics.inputs], map[net->dynamics.outputs];
    float before[p->states], predicted[p->states], keep[p->states];
    y[0] = 1;
    EACH(i, p->columns) y[i + 1] = (float)clip(or_zero(in->values[i]), net->low[i], net->high[i]);
    for (int term = 0, left = 0, right = 0; term < net->dynamics.inputs; term++) {
        terms[term] = y[left] * y[right];
        right = right < p->columns ? right + 1 : ++left;
    }
    EACH(d, p->states) before[d] = (float)last[d];
    dense(&net->dynamics, terms, map);
    dense(&(Layer){p->states, p->states, map}, before, predicted);
    dense(&net->keep, mixed, keep);
    EACH(d, p->states) {
        double pull = sigmoid(keep[d]) * in->age / (in->age + 1) * (predicted[d] - mean[d]);
        mean[d] += (float)clip(pull, -MOST_DEPARTURE, MOST_DEPARTURE);
    }
}

static void apply_network(const Ensemble *p, const Network *net, Memory *memory, const Inputs *in,
                          float *mean, float *log_scale) {
    float both[net->gates.inputs], mixed[net->mean.inputs], hidden[net->log_scale.inputs];
    float correction[p->states], direct[p->states];
    double *last = take(&memory->state, p->states);
    EACH(i, p->columns) in->features[p->columns + i] = asinhf(in->moves[i] / net->step_scale[i]);
    gated(&net->embed, in->features, both);
    recur(&net->gates, memory, both);
    gated(&net->mix, both, mixed);
    dense(&net->linear, in->levels, mean);
    dense(&net->mean, mixed, correction);
    dense(&net->direct, in->features, direct);
    EACH(d, p->states) mean[d] += (correction[d] + direct[d]) * net->residual_scale[d];
    if (net->dynamics.inputs) carry(p, net, in, mixed, last, mean);
    EACH(d, p->states) last[d] = mean[d];
    dense(&net->variance_layer, both, hidden);
    EACH(j, net->log_scale.inputs) hidden[j] = quick_tanh(hidden[j]);
    dense(&net->log_scale, hidden, log_scale);
}

static void ensemble_step(const void *parameters, Memory *memory, const double *row, Summary *out) {
    const Ensemble *p = parameters;
    double *held = take(&memory->state, p->columns), *read = take(&memory->state, p->columns);
    double *age = take(&memory->state, 1), means[p->count][p->states];
    float levels[p->columns], moves[p->columns], features[3 * p->columns];
    int observed = 0;
    EACH(i, p->columns) {
        double now = isnan(row[i]) ? held[i] : clip(row[i], -INPUT_LIMIT, INPUT_LIMIT);
        moves[i] = read[i] ? (float)(now - held[i]) : 0;
        levels[i] = (float)(held[i] = now);
        features[i] = asinhf(levels[i]);
        features[2 * p->columns + i] = isnan(row[i]) ? 1 : 0;
        read[i] = read[i] || !isnan(row[i]);
        observed |= read[i] != 0;
    }
    Inputs inputs = {row, levels, moves, features, *age};
    *age += observed;

    EACH(d, p->states) out->mean[d] = out->variance[d] = 0;
    EACH(m, p->count) {
        const Network *net = &p->networks[m];
        float mean[p->states], log_scale[p->states];
        apply_network(p, net, memory, &inputs, mean, log_scale);
        EACH(d, p->states) {
            means[m][d] = observed ? mean[d] : net->prior_mean[d];
            out->mean[d] += means[m][d] / p->count;
            out->variance[d] += observed ? square(exp(log_scale[d]) * net->residual_scale[d]) : 1;
        }
    }
    EACH(d, p->states) {
        EACH(m, p->count) out->variance[d] += square(means[m][d] - out->mean[d]);
        out->variance[d] *= square(p->stretch[d]) / p->count;
    }
}
