/* An error for the user: what failed, where, and what to do. */
#ifndef CORE_PROBLEM_H
#define CORE_PROBLEM_H

#include <stdbool.h>

struct problem {
    long line;       /* 0 when no line is at fault */
    char column[64]; /* empty when no column is */
    char message[512];
    char hint[512];
};

/* Sets the message and clears the hint. Like problem_hint, it returns false for use in `return`. */
bool problem_set(struct problem *problem, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
bool problem_hint(struct problem *problem, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
bool problem_place(struct problem *problem, long line, const char *column);

/* Where a reader sends what the user should know but need not mend. `report` may be NULL. */
struct warnings {
    void (*report)(void *context, const struct problem *warning);
    void *context;
};

void warnings_report(struct warnings warnings, const struct problem *warning);

#endif
