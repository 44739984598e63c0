/* A fitted filter. README.md lists its inputs, states and regimes, in order. */
#include "sizes.h"

#ifndef BB_FILTER_H
#define BB_FILTER_H

#include <float.h>
#include <limits.h>
#include <stdint.h>

#if INT_MAX < 2147483647
#error "The filter needs an int of at least 32 bits, and this target's is shorter."
#endif
#if DBL_MANT_DIG < 53
#error "The filter needs a double of 64 bits, and this target's is shorter. A compiler option may widen it."
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double numbers[4];
} bb_clock;

typedef struct {
    double steps;
    bb_clock clock;
    double intake[BB_INTAKE_NUMBERS], state[BB_STATE_NUMBERS];
    float particles[BB_PARTICLE_NUMBERS];
} bb_memory;

/* All that one running filter remembers. It holds no pointers, so it can be copied and stored. */
typedef struct {
    uint64_t random; /* To get other draws from a particle filter, set this after bb_start. */
    bb_memory now;
#if BB_HAS_CLOCK
    /* From before the last long gap, in case the next stamp shows that there was no gap. */
    uint64_t earlier_random;
    bb_memory earlier;
#endif
    double work[BB_WORK_NUMBERS]; /* Nothing in this has to last from one step to the next. */
} bb_filter;

typedef struct {
    double mean[BB_STATES];
    double lower[BB_STATES], upper[BB_STATES]; /* The 90% band, or NAN if the method has none. */
    int lost;              /* The readings are unlike those of training. Distrust the estimate. */
    int failed[BB_INPUTS]; /* The sensor has frozen or dropped to 0, and was left out. */
#if BB_REGIMES
    double regimes[BB_REGIMES]; /* The probability of each regime. They sum to 1. */
#endif
} bb_estimate;

/* A step that is refused leaves the filter and the estimate as they were. */
typedef enum {
    BB_OK,
    BB_NOT_FINITE,     /* An input or the time is infinite, or too large for a float. */
    BB_NO_TIME,        /* The model was fitted to uneven steps, and the time is NAN. */
    BB_TIME_NOT_AFTER, /* The time is not after the last step's. */
    BB_TIME_LEAPS      /* The time is too far ahead to bridge. If it is right, start again. */
} bb_status;

/* Begin a series. */
void bb_start(bb_filter *filter);

/* Take one step, with NAN for a missing input. Unless BB_HAS_CLOCK, the time is not read. */
bb_status bb_step(bb_filter *filter, double time, const double inputs[BB_INPUTS],
                  bb_estimate *estimate);

#ifdef __cplusplus
}
#endif
#endif
