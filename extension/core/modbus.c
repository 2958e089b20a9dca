#include "core/modbus.h"

#include "core/crc16.h"

#define FIXED_BODY_SIZE 6 /* unit, function and two 16-bit fields */
#define EXCEPTION_BODY_SIZE 3
#define DATA_MAX 250

const char *const outcome_names[OUTCOME_COUNT] = {
    "ok",         "timeout",    "bad_crc",     "exception",  "link_down", "partial",
    "bad_length", "wrong_unit", "mismatch",    "zero_reply", "late",      "resync",
    "ambiguous",  "unpaired",   "bad_request", "noise",
};

const char *const framing_names[2] = {"rtu", "tcp"};

bool frame_body(enum framing framing, struct bytes frame, struct bytes *body)
{
    size_t overhead = framing_overhead(framing);

    if (frame.size < overhead + 2 || frame.size > FRAME_MAX)
        return false;
    *body = bytes_slice(frame, body_offset(framing), frame.size - overhead);
    if (framing == FRAMING_RTU)
        return crc16_ok(frame);
    return get_be16(frame.data + 2) == 0 && get_be16(frame.data + 4) == body->size;
}

size_t frame_finish(const struct request *request, uint8_t *frame, size_t body_size)
{
    if (request->framing == FRAMING_RTU)
        return crc16_append(frame, body_size);
    put_be16(frame, request->transaction);
    put_be16(frame + 2, 0);
    put_be16(frame + 4, (uint16_t)body_size);
    return TCP_PREFIX_SIZE + body_size;
}

enum framing framing_recognise(struct bytes frame)
{
    struct bytes body;

    /* An RTU read of two registers from address 0 also has the look of a TCP prefix. */
    if (frame.size <= 8 || !frame_body(FRAMING_TCP, frame, &body))
        return FRAMING_RTU;
    /* One TCP frame in 65,536 ends in its own CRC, so the shape has to fit as well. */
    if (frame_body(FRAMING_RTU, frame, &body) &&
        (request_body_size(body) == body.size || reply_body_size(body) == body.size))
        return FRAMING_RTU;
    return FRAMING_TCP;
}

size_t request_body_size(struct bytes start)
{
    if (start.size < 2)
        return SIZE_UNDECIDED;

    uint8_t function = start.data[1];

    if (function != WRITE_COILS && function != WRITE_REGISTERS)
        return function_reads(function) || function_writes(function) ? FIXED_BODY_SIZE
                                                                     : SIZE_IMPOSSIBLE;
    if (start.size <= FIXED_BODY_SIZE)
        return SIZE_UNDECIDED;

    size_t size = start.data[FIXED_BODY_SIZE];

    if (size == 0 || size > 246 || size != data_size(function, get_be16(start.data + 4)))
        return SIZE_IMPOSSIBLE;
    return FIXED_BODY_SIZE + 1 + size;
}

size_t reply_body_size(struct bytes start)
{
    if (start.size < 2)
        return SIZE_UNDECIDED;

    unsigned function = start.data[1] % EXCEPTION_FLAG;

    if (!function_reads(function) && !function_writes(function))
        return SIZE_IMPOSSIBLE;
    if (start.data[1] & EXCEPTION_FLAG)
        return EXCEPTION_BODY_SIZE;
    if (function_writes(function))
        return FIXED_BODY_SIZE;
    if (start.size < 3)
        return SIZE_UNDECIDED;

    size_t size = start.data[2];

    if (size == 0 || size > DATA_MAX || (!function_moves_bits(function) && size % 2 == 1))
        return SIZE_IMPOSSIBLE;
    return 3 + size;
}

bool request_parse(enum framing framing, struct bytes frame, struct request *request)
{
    struct bytes body;

    if (!frame_body(framing, frame, &body))
        return false;
    *request = (struct request){
        .framing = framing,
        .transaction = framing == FRAMING_TCP ? get_be16(frame.data) : 0,
        .unit = body.data[0],
        .function = body.data[1],
    };
    if (!function_reads(request->function) && !function_writes(request->function))
        return request->function != 0 && request->function < EXCEPTION_FLAG;
    if (request_body_size(body) != body.size)
        return false;
    request->address = get_be16(body.data + 2);
    request->count = get_be16(body.data + 4);
    if (request->function == WRITE_COIL || request->function == WRITE_REGISTER) {
        request->count = 1;
        request->written = bytes_slice(body, 4, 2);
    } else if (function_writes(request->function)) {
        request->written = bytes_from(body, FIXED_BODY_SIZE + 1);
    }
    return true;
}

static uint8_t *start_body(const struct request *request, uint8_t *frame)
{
    uint8_t *body = frame + body_offset(request->framing);

    body[0] = request->unit;
    body[1] = request->function;
    return body;
}

size_t request_build_read(const struct request *request, uint8_t frame[READ_REQUEST_MAX])
{
    uint8_t *body = start_body(request, frame);

    put_be16(body + 2, request->address);
    put_be16(body + 4, request->count);
    return frame_finish(request, frame, FIXED_BODY_SIZE);
}

size_t reply_build_read(const struct request *request, const uint8_t *data,
                        uint8_t frame[FRAME_MAX])
{
    uint8_t *body = start_body(request, frame);
    size_t size = data_size(request->function, request->count);

    body[2] = (uint8_t)size;
    memcpy(body + 3, data, size);
    return frame_finish(request, frame, 3 + size);
}

size_t reply_standard_size(const struct request *request)
{
    size_t body = function_reads(request->function)
                      ? 3 + data_size(request->function, request->count)
                      : FIXED_BODY_SIZE;

    return body + framing_overhead(request->framing);
}

bool reply_unit_fits(const struct request *request, struct reply_rules rules, uint8_t unit)
{
    return unit == request->unit || unit == rules.unit || rules.unit == REPLY_UNIT_ANY;
}

static enum outcome judge_read(const struct request *request, struct bytes body, bool wide_count,
                               struct bytes *data)
{
    size_t size = data_size(request->function, request->count);

    if (!read_is_legal(request->function, request->address, request->count))
        return OUTCOME_BAD_LENGTH;

    bool standard = body.size == 3 + size && body.data[2] == size;
    bool wide = wide_count && !function_moves_bits(request->function) && body.size == 4 + size &&
                (get_be16(body.data + 2) == size || get_be16(body.data + 2) == request->count);

    if (!standard && !wide)
        return OUTCOME_BAD_LENGTH;
    *data = bytes_from(body, body.size - size);
    return OUTCOME_OK;
}

static enum outcome judge_write(const struct request *request, struct bytes body)
{
    bool single = request->function == WRITE_COIL || request->function == WRITE_REGISTER;
    uint16_t second = single ? get_be16(request->written.data) : request->count;

    if (body.size != FIXED_BODY_SIZE)
        return OUTCOME_BAD_LENGTH;
    if (get_be16(body.data + 2) != request->address || get_be16(body.data + 4) != second)
        return OUTCOME_MISMATCH;
    return OUTCOME_OK;
}

static enum outcome judge_damage(const struct request *request, struct bytes reply)
{
    if (request->framing == FRAMING_TCP) {
        bool cut = reply.size < TCP_PREFIX_SIZE ||
                   reply.size < TCP_PREFIX_SIZE + (size_t)get_be16(reply.data + 4);

        return cut ? OUTCOME_PARTIAL : OUTCOME_BAD_LENGTH;
    }

    bool exception = reply.size >= 2 && reply.data[1] & EXCEPTION_FLAG;
    size_t whole = exception ? EXCEPTION_BODY_SIZE + 2 : reply_standard_size(request);

    return reply.size < whole ? OUTCOME_PARTIAL : OUTCOME_BAD_CRC;
}

enum outcome reply_judge(const struct request *request, struct bytes reply,
                         struct reply_rules rules, struct bytes *data)
{
    struct bytes body;

    *data = (struct bytes){0};
    if (reply.size == 0)
        return OUTCOME_TIMEOUT;
    if (!frame_body(request->framing, reply, &body))
        return judge_damage(request, reply);
    if (request->framing == FRAMING_TCP && get_be16(reply.data) != request->transaction)
        return OUTCOME_MISMATCH;
    if (!reply_unit_fits(request, rules, body.data[0]))
        return OUTCOME_WRONG_UNIT;
    if (body.data[1] == (request->function | EXCEPTION_FLAG))
        return body.size == EXCEPTION_BODY_SIZE ? OUTCOME_EXCEPTION : OUTCOME_BAD_LENGTH;
    if (body.data[1] != request->function)
        return OUTCOME_MISMATCH;
    if (function_reads(request->function))
        return judge_read(request, body, rules.wide_count, data);
    return function_writes(request->function) ? judge_write(request, body) : OUTCOME_OK;
}

int reply_exception_code(enum framing framing, struct bytes reply)
{
    struct bytes body;

    if (reply.size != EXCEPTION_BODY_SIZE + framing_overhead(framing) ||
        !frame_body(framing, reply, &body) || !(body.data[1] & EXCEPTION_FLAG))
        return -1;
    return body.data[2];
}

const char *exception_name(int code)
{
    static const char *const names[] = {
        [1] = "illegal function",
        [2] = "illegal address",
        [3] = "illegal value",
        [4] = "device failure",
        [5] = "acknowledge",
        [6] = "busy",
        [8] = "memory parity error",
        [10] = "gateway has no path",
        [11] = "no answer behind the gateway",
    };

    return code > 0 && (size_t)code < COUNT_OF(names) && names[code] ? names[code] : "unknown";
}
