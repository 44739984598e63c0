/* A filter of what known inputs u leave unexplained. Their effect on the states is a linear map of
   its last value, u and the last u. That on the readings is a linear map of this effect and u. */

typedef struct {
    Part inner;
    Layer moving, sensing;
} Controlled;

static void controlled_step(const void *parameters, Memory *memory, const double *row,
                            Summary *out) {
    const Controlled *p = parameters;
    int states = p->moving.outputs, observed = p->sensing.outputs;
    int inputs = p->sensing.inputs - states;
    double *started = take(&memory->state, 1), *last = take(&memory->state, states + inputs);
    float causes[p->moving.inputs], effect[states], sensed[observed + 1];
    double y[observed + 1];
    EACH(d, states) causes[d] = (float)last[d];
    for (int i = states; i < states + inputs; i++) {
        causes[i] = (float)clip(or_zero(row[observed + i - states]), -LARGEST_INPUT, LARGEST_INPUT);
        causes[i + inputs] = *started ? (float)last[i] : causes[i];
        last[i] = causes[i];
    }
    *started = 1;
    dense(&p->moving, causes, effect);
    EACH(d, states) last[d] = causes[d] = effect[d];
    dense(&p->sensing, causes, sensed);
    EACH(o, observed) y[o] = row[o] - sensed[o];
    run(&p->inner, memory, y, out);
    EACH(d, states) out->mean[d] += last[d], out->lower[d] += last[d], out->upper[d] += last[d];
}
