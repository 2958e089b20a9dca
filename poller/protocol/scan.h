/* Recognises a frame at the start of a stream of bytes, by its length and CRC alone. */
#ifndef PROTOCOL_SCAN_H
#define PROTOCOL_SCAN_H

#include "core/modbus.h"

/* Each returns the frame's size, or 0. `incomplete` is set if more bytes may still make one. */
size_t scan_rtu_request(struct bytes stream, bool *incomplete);
size_t scan_rtu_reply(struct bytes stream, bool *incomplete);
size_t scan_tcp_frame(struct bytes stream, bool *incomplete);

enum {
    SHAPE_REQUEST = 1,
    SHAPE_REPLY = 2
};

/* The frame of either side and framing that starts here. A few shapes fit both sides. */
struct shape {
    size_t size; /* 0 for none */
    enum framing framing;
    unsigned sides;
};

struct shape scan_shape(struct bytes stream);

/* A reply to `request` whose count takes two bytes. */
size_t scan_wide_reply(struct bytes stream, const struct request *request, bool *incomplete);

#endif
