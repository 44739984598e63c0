/* Filters that are made of others. These functions only run the members and gather what they say.
   `decide` is traced from the text that Python runs. */

typedef struct {
    int columns, readings, states, count;
    Part monitor;       /* A linear filter that screens the readings. There may be none. */
    const Part *models; /* The one with no step stands for the monitor. */
    int details;        /* The model that gives the regimes, or -1 for the monitor. */
    Traced *decide;
    int memory_size;
} Auto;

typedef struct {
    int states;
    Part equations, learned;
    Traced *decide;
    int columns, inputs; /* The inputs are the last columns. */
    Traced *hold;        /* It fills their gaps for `auto`. */
} AutoPhysics;

typedef struct {
    Part inner;
    int columns, states, count;
    Traced *read; /* from the row and the inner filter's estimate to the regimes' probabilities */
    int memory_size;
} WithRegimes;

static inline double *append(double *end, const double *values, int count) {
    EACH(i, count) end[i] = values[i];
    return end + count;
}

static inline double *append_moments(double *end, const Summary *summary, int states) {
    return append(append(end, summary->mean, states), summary->variance, states);
}

static inline void auto_step(const void *parameters, Memory *memory, const double *row, Summary *out) {
    const Auto *p = parameters;
    double given[p->columns + 2 * p->readings + 2 * p->count * p->states], accepted[p->columns];
    double decided[2 * p->states + 2], *end = append(given, row, p->columns);
    Summary screened = {.innovations = end, .used = end + p->readings};
    if (p->details < 0) screened.regimes = out->regimes;
    if (p->monitor.step) run(&p->monitor, memory, row, &screened);
    append(accepted, row, p->columns);
    EACH(o, p->readings)
        if (!isnan(screened.innovations[o]) && !screened.used[o]) accepted[o] = NAN;
    end += 2 * p->readings;
    EACH(m, p->count) {
        Summary own = {.regimes = m == p->details ? out->regimes : NULL};
        if (p->models[m].step) run(&p->models[m], memory, accepted, &own);
        end = append_moments(end, p->models[m].step ? &own : &screened, p->states);
    }
    p->decide(take(&memory->state, p->memory_size), given, decided, memory->work);
    append(out->mean, decided, p->states);
    append(out->variance, decided + p->states, p->states);
    out->lost = decided[2 * p->states] != 0;
    out->far_from_training = decided[2 * p->states + 1] != 0;
}

static inline void regimes_step(const void *parameters, Memory *memory, const double *row,
                                Summary *out) {
    const WithRegimes *p = parameters;
    double given[p->columns + 2 * p->states], found[p->count], *wanted = out->regimes;
    out->regimes = NULL; /* A member may have regimes of its own, and more of them. */
    run(&p->inner, memory, row, out);
    append_moments(append(given, row, p->columns), out, p->states);
    p->read(take(&memory->state, p->memory_size), given, found, memory->work);
    append(wanted, found, wanted ? p->count : 0);
}

static inline void auto_physics_step(const void *parameters, Memory *memory, const double *row,
                                     Summary *out) {
    const AutoPhysics *p = parameters;
    double given[4 * p->states + 3], decided[2 * p->states + 1], filled[p->columns], *end = given;
    Summary learned = {.lost = 0};
    run(&p->equations, memory, row, out); /* This gives the hidden states and the regimes. */
    append(filled, row, p->columns);
    double *inputs = filled + p->columns - p->inputs;
    p->hold(take(&memory->state, p->inputs), inputs, inputs, memory->work);
    run(&p->learned, memory, filled, &learned);
    end = append_moments(end, out, p->states), *end++ = out->lost;
    end = append_moments(end, &learned, p->states), *end++ = learned.lost;
    *end = learned.far_from_training;
    p->decide(NULL, given, decided, memory->work);
    append(out->mean, decided, p->states);
    append(out->variance, decided + p->states, p->states);
    out->lost = decided[2 * p->states] != 0;
}
