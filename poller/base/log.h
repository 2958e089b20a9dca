/* Diagnostics on standard error. Control characters in them are escaped, so a line stays a line. */
#ifndef BASE_LOG_H
#define BASE_LOG_H

#include "core/problem.h"

enum exit_code {
    EXIT_OK,
    EXIT_FAILED,
    EXIT_BAD_INPUT
};

/* For commands that keep running: starts each line with the time, unless the journal adds one. */
void log_with_times(void);

void log_info(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Prints "FILE:LINE: column "NAME": message" and the hint. `file` may be NULL. Returns `code`. */
enum exit_code log_problem(enum exit_code code, const char *file, const struct problem *problem);

void log_hint(const struct problem *problem);

/* Prints a reader's warnings under a file's name. */
struct warnings log_warnings_of(const char *file);

#endif
