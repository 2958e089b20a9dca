/* Puts one direction of a TCP connection back in order, with each byte once. */
#ifndef ARCHIVE_REASSEMBLY_H
#define ARCHIVE_REASSEMBLY_H

#include "archive/packet.h"

struct held_segment;

/* All zeros is a direction that nothing has been seen of. */
struct reassembly {
    bool started;
    uint32_t next;
    struct held_segment *held; /* those that came too early, in order */
    size_t held_count;
};

/* Empty bytes stand for a gap: some were sent here that the capture does not have. */
struct byte_sink {
    void (*take)(void *context, struct bytes bytes, int64_t time);
    void *context;
};

void reassembly_add(struct reassembly *stream, const struct segment *segment,
                    struct byte_sink sink);

/* The other side has everything before `sequence`, so what is still missing will not come. */
void reassembly_skip_to(struct reassembly *stream, uint32_t sequence, int64_t time,
                        struct byte_sink sink);

/* Gives what is still held, and frees it. */
void reassembly_finish(struct reassembly *stream, struct byte_sink sink);

#endif
