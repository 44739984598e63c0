/* What surrounds every method: the clock, missing values, failed sensors and offsets. All that
   decides is in the traced functions, which `parameters.h` holds. */
#include "filter.h"

#include "part.h"

#ifdef BB_CHECKED
#include <assert.h>
#endif

typedef struct {
    Part method;
    Traced *admit;   /* from the inputs, the time and the count of steps to the outputs below */
    Traced *intake;  /* from the inputs and the elapsed time to the row, who failed and the risk */
    Traced *present; /* from the method's summary to the means and the ends of the bands */
} Frame;

enum { STATUS, ABSENT, LEAP, ELAPSED, VERDICTS };
enum { LAST_WAS_STRAY = BB_TIME_LEAPS + 1 }; /* a status that never leaves this file */

#include "parameters.h"

/* Take a row of the inputs and the elapsed time. The method gets floats, as it did in training. */
static void advance(bb_filter *filter, const double *row, Summary *summary, bb_estimate *estimate) {
    bb_memory *now = &filter->now;
    Memory memory = {now->state, filter->work, now->particles, &filter->random};
    double taken[2 * BB_INPUTS + 2 + BB_STATES] = {0};
    frame.intake(now->intake, row, taken, filter->work);
    EACH(i, BB_INPUTS + 1) taken[i] = (float)taken[i];
    EACH(i, BB_INPUTS) estimate->failed[i] = taken[BB_INPUTS + 1 + i] != 0;
    *summary = (Summary){.lost = 0};
#if BB_REGIMES
    summary->regimes = estimate->regimes;
#endif
    run(&frame.method, &memory, taken, summary);
    EACH(d, 1 + BB_STATES) summary->risk[d] = taken[2 * BB_INPUTS + 1 + d];
    now->steps++;
#ifdef BB_CHECKED
    assert(memory.state == now->state + BB_STATE_NUMBERS);
    assert(memory.particles == now->particles + BB_PARTICLE_NUMBERS - 1);
#endif
}

static void report(Summary *summary, bb_estimate *estimate, double *work) {
    double parts[3 * BB_STATES];
    convert(frame.present, summary, BB_STATES, parts, work);
    estimate->lost = summary->lost;
    EACH(d, BB_STATES) {
        estimate->mean[d] = parts[d];
        estimate->lower[d] = parts[BB_STATES + d];
        estimate->upper[d] = parts[2 * BB_STATES + d];
        estimate->lost |= isnan(parts[d]) != 0;
    }
}

void bb_start(bb_filter *filter) {
    unsigned char *bytes = (unsigned char *)filter;
    for (size_t i = 0; i < sizeof *filter; i++) bytes[i] = 0;
}

bb_status bb_step(bb_filter *filter, double time, const double inputs[BB_INPUTS],
                  bb_estimate *estimate) {
    double row[BB_INPUTS + 2], blank[BB_INPUTS + 1], verdict[VERDICTS];
    EACH(i, BB_INPUTS) row[i] = inputs[i];
    row[BB_INPUTS] = time, row[BB_INPUTS + 1] = filter->now.steps;
    bb_clock clock = filter->now.clock; /* a copy, since the step may be refused */
    frame.admit(clock.numbers, row, verdict, filter->work);
#if BB_HAS_CLOCK
    if (verdict[STATUS] == LAST_WAS_STRAY) {
        filter->now = filter->earlier, filter->random = filter->earlier_random;
        return bb_step(filter, time, inputs, estimate);
    }
    if (verdict[STATUS] == BB_OK && verdict[LEAP] != 0)
        filter->earlier = filter->now, filter->earlier_random = filter->random;
#endif
    if (verdict[STATUS] != BB_OK) return (bb_status)(int)verdict[STATUS];
    filter->now.clock = clock;

    Summary summary;
    EACH(i, BB_INPUTS + 1) blank[i] = NAN;
    row[BB_INPUTS] = blank[BB_INPUTS] = verdict[ELAPSED];
    EACH(tick, (int)verdict[ABSENT]) advance(filter, blank, &summary, estimate);
    advance(filter, row, &summary, estimate);
    report(&summary, estimate, filter->work);
    return BB_OK;
}
