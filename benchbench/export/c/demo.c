/* Filters standard input, one step a line. README.md describes the columns. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "filter.h"

enum { COLUMNS = BB_HAS_CLOCK + BB_INPUTS };

static const char *const problems[] = {
    [BB_NOT_FINITE] = "a value is not finite. Leave a missing one blank",
    [BB_NO_TIME] = "the model was fitted to uneven steps, so each needs its time",
    [BB_TIME_NOT_AFTER] = "the time is not after the last step's",
    [BB_TIME_LEAPS] = "the time leaps too far from the last step's",
};

static const char *skip_space(const char *text) {
    while (isspace((unsigned char)*text)) text++;
    return text;
}

/* Return whether the line holds just so many numbers or blanks. */
static int parse(const char *line, double *values) {
    for (int i = 0; i < COLUMNS; i++) {
        char *end;
        values[i] = strtod(line, &end);
        if (end == line) values[i] = NAN;
        line = skip_space(end);
        if (*line++ != (i + 1 < COLUMNS ? ',' : '\0')) return 0;
    }
    return 1;
}

static void print(const bb_estimate *estimate, int refused, int with_regimes, int with_lost) {
    const double *parts[] = {estimate->mean, estimate->lower, estimate->upper};
    for (int i = 0; i < 3 * BB_STATES; i++) {
        double value = refused ? NAN : parts[i / BB_STATES][i % BB_STATES];
        printf("%s%.15g", i ? "," : "", isnan(value) ? NAN : value);
    }
    for (int k = 0; with_regimes && k < BB_REGIMES; k++) {
#if BB_REGIMES
        printf(",%.15g", refused ? NAN : estimate->regimes[k]);
#endif
    }
    if (with_lost) printf(",%d", refused || estimate->lost);
    printf("\n");
    fflush(stdout);
}

int main(int count, char **arguments) {
    static bb_filter filter; /* It may be too large for a stack. */
    static char line[400 * COLUMNS];
    bb_estimate estimate = {.lost = 0};
    int with_regimes = 0, with_lost = 0, refusals = 0;

    bb_start(&filter);
    for (int i = 1; i < count; i++) {
        if (!strcmp(arguments[i], "--lost")) {
            with_lost = 1;
        } else if (!strcmp(arguments[i], "--regimes")) {
            with_regimes = 1;
        } else if (!strcmp(arguments[i], "--seed") && i + 1 < count) {
            filter.random = strtoul(arguments[++i], NULL, 10);
        } else {
            fprintf(stderr, "usage: %s [--regimes] [--lost] [--seed N] < steps.csv\n", arguments[0]);
            return 2;
        }
    }
    for (long number = 1; fgets(line, sizeof line, stdin); number++) {
        double values[COLUMNS];
        const char *text = number == 1 && !strncmp(line, "\xEF\xBB\xBF", 3) ? line + 3 : line;
        if (COLUMNS > 1 && !*skip_space(text)) continue;
        if (!(strchr(line, '\n') || feof(stdin)) || !parse(text, values)) {
            fprintf(stderr, "error: line %ld is not %d numbers or blanks, parted by commas%s.\n",
                    number, COLUMNS, number == 1 ? ". Leave out any headings" : "");
            return 2;
        }
        int was_lost = estimate.lost;
        bb_status status = bb_step(&filter, values[0], values + BB_HAS_CLOCK, &estimate);
        if (status != BB_OK) {
            fprintf(stderr, "error: line %ld: %s. It is left out.\n", number, problems[status]);
            refusals++;
        } else if (estimate.lost && !was_lost) {
            fprintf(stderr, "warning: line %ld: the filter is lost.\n", number);
        }
        print(&estimate, status != BB_OK, with_regimes, with_lost);
    }
    return ferror(stdin) || ferror(stdout) ? 1 : refusals ? 2 : 0;
}
