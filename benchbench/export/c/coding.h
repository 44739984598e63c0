/* Around a filter of the columns that a method sees, this makes one of the data's own. Angles,
   rotations, scales and bounds are all in the two traced functions. */

typedef struct {
    Part inner;
    int wide_columns, wide_states, states;
    Traced *encode; /* from a row to the method's, or NULL if they are the same */
    Traced *decode; /* takes and gives means, variances, lower ends and upper ends */
} Coded;

static void coded_step(const void *parameters, Memory *memory, const double *row, Summary *out) {
    const Coded *p = parameters;
    double wide[p->wide_columns], own[4 * BB_MOST_STATES];
    if (p->encode) {
        p->encode(NULL, row, wide, memory->work);
        EACH(i, p->wide_columns) wide[i] = (float)wide[i];
    }
    run(&p->inner, memory, p->encode ? wide : row, out);
    convert(p->decode, out, p->wide_states, own, memory->work);
    EACH(d, p->states) {
        out->mean[d] = own[d], out->variance[d] = own[p->states + d];
        out->lower[d] = own[2 * p->states + d], out->upper[d] = own[3 * p->states + d];
    }
}
