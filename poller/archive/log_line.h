/* One line of a Modbus tool's log. docs/archives.md shows the forms. */
#ifndef ARCHIVE_LOG_LINE_H
#define ARCHIVE_LOG_LINE_H

#include "base/timestamp.h"
#include "core/memory.h"

enum line_kind {
    LINE_UNKNOWN,
    LINE_IGNORED, /* empty, or known to hold no frame of its own */
    LINE_BYTES,   /* with no word on who sent them */
    LINE_SENT,
    LINE_RECEIVED,
    LINE_AMBIGUOUS_DATE,
};

struct log_line {
    enum line_kind kind;
    struct buffer bytes;
    bool capitals; /* pymodbus can log the same bytes under "SEND:" and "send:" */
    enum {
        TIME_NONE,
        TIME_OF_DAY,
        TIME_DATED
    } time_kind;
    struct timestamp time;
};

/* Changes `text`. The problem is set only for LINE_AMBIGUOUS_DATE. */
void log_line_parse(char *text, enum date_order order, struct log_line *line,
                    struct problem *problem);

#endif
