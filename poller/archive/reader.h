/* Readers of archive files. They know nothing of the database, and hand each frame to a sink. */
#ifndef ARCHIVE_READER_H
#define ARCHIVE_READER_H

#include "base/timestamp.h"
#include "core/lines.h"
#include "core/poll.h"

/* Whom a frame is from, as far as its file says. */
struct origin {
    const char *device; /* the name in an exchange file, or NULL */
    const char *site;   /* with the profile, lets an export create its devices; may be NULL */
    const char *profile;
    const char *endpoint; /* the server in a capture, or NULL */
    int unit;             /* -1 if unknown */
};

enum timing {
    TIMED_FRAME,   /* the frame's offset is its whole time */
    UNTIMED_FRAME, /* the offset is only when the file began */
    TIMED_POLL,    /* the file gives the poll's time, and the offset is from that */
};

struct found_frame {
    struct origin origin;
    struct frame frame;
    enum timing timing;
    int64_t poll_time;
    int64_t number;      /* within its poll, or 0 if the file does not say */
    bool outcome_stated; /* by the file itself, so it is not judged again */
    bool is_whole_row;   /* the stray bytes are a raw row that could not be unpacked */
};

struct reading {
    /* Returns false, with the problem, to end the reading. */
    bool (*take)(void *context, const struct found_frame *found, struct problem *problem);
    /* The zone of times that name none. NULL with a problem if that cannot be told. */
    const char *(*zone_of)(void *context, const struct origin *origin, struct problem *problem);
    void *context;
    struct warnings warnings;
    const char *encoding;
    enum date_order date_order;
    bool has_device; /* all frames go to one device, so the file need not name any */
    bool has_start;
    struct timestamp start;

    const char *format;     /* set by the reader, like the next two */
    int64_t not_understood; /* lines or packets */
    bool incomplete;        /* and some of those were meant to be frames */
};

/* Recognises the format from `start`, the first bytes of `source`, and reads all of it. */
bool archive_read(struct reading *reading, struct source source, struct bytes start,
                  struct problem *problem);

/* The readers behind that. */
bool exchange_file_starts(struct bytes start, const char *encoding);
bool exchange_file_read(struct reading *reading, struct lines *lines, struct problem *problem);
bool capture_starts(struct bytes start);
bool capture_read(struct reading *reading, struct source source, struct problem *problem);
bool text_log_read(struct reading *reading, struct lines *lines, struct problem *problem);

/* Turns a time into wall time, by the origin's zone if it names none. */
bool reading_resolve(const struct reading *reading, const struct origin *origin,
                     struct timestamp stamp, int64_t *wall, struct problem *problem);

#endif
