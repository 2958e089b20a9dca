/* Gathers one device's overheard frames into polls: a poll ends when the master starts over. */
#ifndef PROTOCOL_GROUPER_H
#define PROTOCOL_GROUPER_H

#include "core/poll.h"

#define GROUP_FRAMES_MAX 64

/* All zeros is empty. */
struct group {
    struct buffer poll;
    int64_t time; /* of its first frame */
    size_t count;
    uint64_t asked[GROUP_FRAMES_MAX];
};

/* Whether `frame`, whose offset is its whole time, belongs to the poll after this one. */
bool group_ends_before(const struct group *group, const struct frame *frame, int64_t longest);
void group_add(struct group *group, const struct frame *frame);

static inline void group_clear(struct group *group)
{
    group->poll.size = group->count = 0;
}

#endif
