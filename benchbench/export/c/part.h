/* The shape of every part of a filter: constant parameters, a state and a step. */
#include <math.h>
#include <stddef.h>

/* A missing value is NAN, which these options let the compiler assume away. */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile the filter without -ffast-math, -Ofast and -ffinite-math-only."
#endif

/* GCC cannot tell that every size is at least 1, and so that a loop fills its array. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#define EACH(i, count) for (int i = 0; i < (count); i++)
#define TAU 6.283185307179586
#define HALF_WIDTH 1.6448536269514722 /* of a Gaussian's 90% band, in standard deviations */

/* The parts take their states from these arrays in the same order at every step, and every state
   starts as zeros. */
typedef struct {
    double *state, *work;
    float *particles;
    uint64_t *random;
} Memory;

/* What a part says of one step. Without a band of its own, it gets that of a Gaussian. */
typedef struct {
    double mean[BB_MOST_STATES], variance[BB_MOST_STATES];
    double lower[BB_MOST_STATES], upper[BB_MOST_STATES];
    double risk[1 + BB_MOST_STATES]; /* A share that every variance gains, and what each gains. */
    int has_band, lost, far_from_training;
    double *regimes;            /* If this is set, a filter with regimes writes their probabilities. */
    double *innovations, *used; /* If these are set, a linear filter tells of each reading. */
} Summary;

typedef struct {
    void (*step)(const void *parameters, Memory *memory, const double *row, Summary *summary);
    const void *parameters;
} Part;

/* A step that was traced from Python. It moves its state on in place, and writes its outputs. */
typedef void Traced(double *state, const double *row, double *outputs, double *work);

static inline void run(const Part *part, Memory *memory, const double *row, Summary *summary) {
    part->step(part->parameters, memory, row, summary);
}

static inline double *take(double **from, int count) {
    *from += count;
    return *from - count;
}

/* Each of these three passes on a NAN in its first argument. */
static inline double at_least(double value, double low) { return value < low ? low : value; }
static inline double at_most(double value, double high) { return value > high ? high : value; }
static inline double clip(double value, double low, double high) {
    return at_most(at_least(value, low), high);
}

static inline double square(double value) { return value * value; }
static inline double or_zero(double value) { return isnan(value) ? 0 : value; }

/* Take whole turns out of an angle. What is no angle has a turn of 0. */
static inline double nearest(double difference, double turn) {
    return turn > 0 ? difference - turn * floor(difference / turn + 0.5) : difference;
}

/* The place of an entry, with b <= a, in a lower triangle that is stored row by row. */
static inline int packed(int a, int b) { return a * (a + 1) / 2 + b; }

static inline void complete_band(Summary *summary) {
    EACH(d, summary->has_band ? 0 : BB_MOST_STATES) {
        summary->lower[d] = summary->mean[d] - HALF_WIDTH * sqrt(summary->variance[d]);
        summary->upper[d] = summary->mean[d] + HALF_WIDTH * sqrt(summary->variance[d]);
    }
    summary->has_band = 1;
}

/* Give a traced function the means, variances, the ends of the bands and the risks. */
static inline void convert(Traced *function, Summary *summary, int states, double *outputs,
                           double *work) {
    double parts[5 * BB_MOST_STATES + 1];
    complete_band(summary);
    EACH(d, states) {
        parts[d] = summary->mean[d], parts[states + d] = summary->variance[d];
        parts[2 * states + d] = summary->lower[d], parts[3 * states + d] = summary->upper[d];
    }
    EACH(d, 1 + states) parts[4 * states + d] = summary->risk[d];
    function(NULL, parts, outputs, work);
}
