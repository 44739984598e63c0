/* Runs traced stages over a shared memory and its slots, as `tracing/machine.py` does in Python.
   The stages hold the equations, the filter and every decision about its hypotheses. */

enum { ONCE, LIVE_SLOTS, ALL_SLOTS };

typedef struct {
    Traced *step;    /* Its state is a slot. Its row and its outputs are the shared memory. */
    int over;
    int when, where; /* the places of a shared flag and of a slot's, or -1 for none */
    int repeats;     /* If it ran at all, so many stages run again, of which it is the last. */
} Stage;

typedef struct {
    const Stage *stages;
    int stage_count, shared_size, slot_size, slot_count, column_count, states, regime_count;
    int columns, mean, variance, regimes, lost; /* where these are in the shared memory */
} Bank;

static int run_stage(const Bank *p, const Stage *stage, double *shared, double *work) {
    int ran = 0;
    if (stage->when >= 0 && shared[stage->when] == 0) return 0;
    EACH(h, stage->over == ONCE ? 1 : p->slot_count) {
        double *slot = shared + p->shared_size + h * p->slot_size;
        if (stage->over == LIVE_SLOTS && slot[0] == 0) continue;
        if (stage->where >= 0 && slot[stage->where] == 0) continue;
        stage->step(slot, shared, shared, work);
        ran = 1;
    }
    return ran;
}

static void bank_step(const void *parameters, Memory *memory, const double *row, Summary *out) {
    const Bank *p = parameters;
    double *shared = take(&memory->state, p->shared_size + p->slot_count * p->slot_size);
    EACH(i, p->column_count) shared[p->columns + i] = row[i];
    EACH(at, p->stage_count)
        if (run_stage(p, &p->stages[at], shared, memory->work)) at -= p->stages[at].repeats;
    EACH(d, p->states) {
        out->mean[d] = shared[p->mean + d];
        out->variance[d] = shared[p->variance + d];
    }
    EACH(k, out->regimes ? p->regime_count : 0) out->regimes[k] = shared[p->regimes + k];
    out->lost = shared[p->lost] != 0;
}
