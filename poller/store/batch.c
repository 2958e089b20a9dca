#include "store/batch.h"

enum {
    AT_TIME = 16,
    AT_SIZE = 24,
    HEAD_SIZE = 28
};

void batch_add(struct batch *batch, struct spooled_poll poll)
{
    uint8_t *head = buffer_reserve(&batch->data, HEAD_SIZE);

    memcpy(head, poll.device.bytes, sizeof poll.device.bytes);
    put_be64(head + AT_TIME, (uint64_t)poll.time);
    put_be32(head + AT_SIZE, (uint32_t)poll.frames.size);
    batch->data.size += HEAD_SIZE;
    buffer_add(&batch->data, poll.frames);
    batch->polls++;
}

bool batch_next(struct bytes *rest, struct spooled_poll *poll)
{
    if (rest->size < HEAD_SIZE || get_be32(rest->data + AT_SIZE) > rest->size - HEAD_SIZE)
        return false;
    memcpy(poll->device.bytes, rest->data, sizeof poll->device.bytes);
    poll->time = (int64_t)get_be64(rest->data + AT_TIME);
    poll->frames = bytes_slice(*rest, HEAD_SIZE, get_be32(rest->data + AT_SIZE));
    *rest = bytes_from(*rest, HEAD_SIZE + poll->frames.size);
    return true;
}
