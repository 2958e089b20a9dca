#include "protocol/grouper.h"

/* The function and address, or 0 if the frame has no request. */
static uint64_t question_of(const struct frame *frame)
{
    size_t body = body_offset(frame->framing);

    if (frame->request.size < body + 4 || frame->outcome == OUTCOME_LATE)
        return 0;
    return UINT64_C(1) << 32 | get_be32(frame->request.data + body);
}

bool group_ends_before(const struct group *group, const struct frame *frame, int64_t longest)
{
    uint64_t question = question_of(frame);
    int64_t after = frame->offset - group->time;

    if (group->count == 0)
        return false;
    if (group->count == GROUP_FRAMES_MAX || after > longest || after < -longest)
        return true;
    for (size_t i = 0; i < group->count && question != 0; i++)
        if (group->asked[i] == question)
            return true;
    return false;
}

void group_add(struct group *group, const struct frame *frame)
{
    struct frame relative = *frame;

    if (group->count == 0)
        group->time = frame->offset;
    relative.offset -= group->time;
    poll_add(&group->poll, &relative);
    if (group->count < GROUP_FRAMES_MAX)
        group->asked[group->count++] = question_of(frame);
}
