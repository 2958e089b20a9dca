#include "protocol/scan.h"

#include "core/crc16.h"

static size_t check_body(struct bytes stream, size_t body_size, bool *incomplete)
{
    if (body_size == SIZE_IMPOSSIBLE)
        return 0;
    if (body_size == SIZE_UNDECIDED || stream.size < body_size + 2) {
        *incomplete = true;
        return 0;
    }
    return crc16_ok(bytes_slice(stream, 0, body_size + 2)) ? body_size + 2 : 0;
}

size_t scan_rtu_request(struct bytes stream, bool *incomplete)
{
    return check_body(stream, request_body_size(stream), incomplete);
}

size_t scan_rtu_reply(struct bytes stream, bool *incomplete)
{
    return check_body(stream, reply_body_size(stream), incomplete);
}

size_t scan_wide_reply(struct bytes stream, const struct request *request, bool *incomplete)
{
    size_t size = data_size(request->function, request->count);

    if ((request->function != TABLE_HOLDING && request->function != TABLE_INPUT) ||
        request->count > READ_REGISTERS_MAX ||
        (stream.size > 1 && stream.data[1] != request->function) ||
        (stream.size > 2 && stream.data[2] != 0) ||
        (stream.size > 3 && stream.data[3] != size && stream.data[3] != request->count))
        return 0;
    return check_body(stream, 4 + size, incomplete);
}

size_t scan_tcp_frame(struct bytes stream, bool *incomplete)
{
    for (size_t i = 2; i < LESSER(stream.size, 5); i++)
        if (stream.data[i] != 0)
            return 0;
    if (stream.size >= TCP_PREFIX_SIZE) {
        size_t size = TCP_PREFIX_SIZE + (size_t)stream.data[5];

        if (size < TCP_PREFIX_SIZE + 2 || size > FRAME_MAX)
            return 0;
        if (stream.size >= size)
            return size;
    }
    *incomplete = true;
    return 0;
}

static unsigned sides_of(struct bytes body)
{
    bool request = request_body_size(body) == body.size;
    /* A reply with one register after a two-byte count is a read of address 1 or 2. */
    bool wide = request && (body.data[1] == TABLE_HOLDING || body.data[1] == TABLE_INPUT) &&
                (get_be16(body.data + 2) == 1 || get_be16(body.data + 2) == 2);

    return (request ? SHAPE_REQUEST : 0U) |
           (wide || reply_body_size(body) == body.size ? SHAPE_REPLY : 0U);
}

struct shape scan_shape(struct bytes stream)
{
    bool incomplete;
    size_t size = scan_rtu_request(stream, &incomplete);

    if (size == 0)
        size = scan_rtu_reply(stream, &incomplete);
    if (size > 0)
        return (struct shape){size, FRAMING_RTU, sides_of(bytes_slice(stream, 0, size - 2))};
    size = scan_tcp_frame(stream, &incomplete);

    unsigned sides =
        size > 0 ? sides_of(bytes_slice(stream, TCP_PREFIX_SIZE, size - TCP_PREFIX_SIZE)) : 0;

    return (struct shape){sides ? size : 0, FRAMING_TCP, sides};
}
