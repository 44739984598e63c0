/* A filter of what a network makes of the last three rows: a reading of the state, and after it
   either the state's last move or the row's own known inputs. */

typedef struct {
    Part inner;
    int columns, sensors; /* the columns after the sensors are known inputs */
    int states, moves;    /* `moves` is 0 if the motion is not estimated */
    const float *holds;   /* 1 if a gap takes the column's last value, and 0 if its mean */
    const float *gains, *largest_moves;
    Layer linear, first, second, third;
} Encoded;

/* Write the columns' levels, their last two changes and their flags for a gap, one kind after
   another. A change across a gap counts as none. */
static void encoder_features(const Encoded *p, Memory *memory, const double *row, float *features) {
    int n = p->columns;
    double *held = take(&memory->state, n), *change = take(&memory->state, n);
    double *was_seen = take(&memory->state, n);
    EACH(i, n) {
        int seen = !isnan(row[i]);
        double value = seen ? clip(row[i], -LARGEST_INPUT, LARGEST_INPUT) : held[i];
        features[i] = (float)(seen ? value : value * p->holds[i]);
        features[2 * n + i] = (float)change[i];
        change[i] = was_seen[i] != 0 ? value - held[i] : 0;
        features[n + i] = (float)change[i];
        features[3 * n + i] = (float)!seen;
        held[i] = value, was_seen[i] = seen;
    }
}

static void encoded_step(const void *parameters, Memory *memory, const double *row, Summary *out) {
    const Encoded *p = parameters;
    float features[p->linear.inputs], linear[p->linear.outputs], correction[p->linear.outputs];
    float first[p->first.outputs], second[p->second.outputs];
    encoder_features(p, memory, row, features);
    dense(&p->linear, features, linear);
    EACH(i, p->linear.inputs) features[i] = asinhf(features[i] * p->gains[i]);
    dense(&p->first, features, first);
    EACH(j, p->first.outputs) first[j] *= sigmoid(first[j]);
    dense(&p->second, first, second);
    EACH(j, p->second.outputs) second[j] *= sigmoid(second[j]);
    dense(&p->third, second, correction);

    int any_sensor = 0, any_column = 0, inputs = p->moves ? 0 : p->columns - p->sensors;
    EACH(i, p->columns) if (!isnan(row[i])) any_column = 1, any_sensor |= i < p->sensors;
    double encoded[p->states + p->moves + inputs];
    EACH(d, p->states) encoded[d] = any_sensor ? linear[d] + correction[d] : NAN;
    EACH(d, p->moves) {
        double moved = linear[p->states + d] + correction[p->states + d];
        encoded[p->states + d] = any_column * clip(moved, -p->largest_moves[d], p->largest_moves[d]);
    }
    EACH(i, inputs) encoded[p->states + i] = row[p->sensors + i];
    run(&p->inner, memory, encoded, out);
}
