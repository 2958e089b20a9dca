#include "core/poll.h"

#include "core/crc16.h"
#include "core/varint.h"

enum outcome frame_judge(const struct frame *frame, struct reply_rules rules)
{
    struct request request;
    struct bytes data;

    if (frame->request.size == 0)
        return frame->response.size > 0 ? OUTCOME_UNPAIRED : OUTCOME_NOISE;
    if (!request_parse(frame->framing, frame->request, &request))
        return OUTCOME_BAD_REQUEST;
    return reply_judge(&request, frame->response, rules, &data);
}

size_t record_put_start(uint8_t *to, unsigned flags, int64_t offset, int64_t latency)
{
    size_t size = 1 + varint_put(to + 1, zigzag(offset));

    to[0] = (uint8_t)flags;
    return flags & FLAG_LATENCY ? size + varint_put(to + size, (uint64_t)latency) : size;
}

size_t record_put_read(uint8_t *to, const struct request *read)
{
    size_t size = 1 + varint_put(to + 1, read->address);

    to[0] = read->unit;
    return size + varint_put(to + size, read->count);
}

static void add_counted(struct buffer *poll, struct bytes bytes)
{
    buffer_add_varint(poll, bytes.size);
    buffer_add(poll, bytes);
}

static bool fits_short_form(const struct frame *frame, struct request *read, struct bytes *data)
{
    struct reply_rules strict = {.unit = REPLY_UNIT_SAME};

    return frame->outcome == OUTCOME_OK && request_parse(frame->framing, frame->request, read) &&
           function_reads(read->function) &&
           reply_judge(read, frame->response, strict, data) == OUTCOME_OK;
}

static void add_short_form(struct buffer *poll, const struct frame *frame,
                           const struct request *read, struct bytes data)
{
    bool tcp = frame->framing == FRAMING_TCP;

    uint8_t head[SHORT_READ_MAX];

    buffer_add(poll, (struct bytes){head, record_put_read(head, read)});
    buffer_add(poll, bytes_slice(frame->response, tcp ? 0 : frame->response.size - 2, 2));
    buffer_add(poll, data);
}

void poll_add(struct buffer *poll, const struct frame *frame)
{
    struct request read;
    struct bytes data = {0};
    unsigned flags = (frame->framing == FRAMING_TCP ? FLAG_TCP : 0) |
                     (fits_short_form(frame, &read, &data)
                          ? FLAG_SHORT | (read.function - 1U) << FLAGS_TABLE_SHIFT
                          : 0) |
                     (frame->latency >= 0 ? FLAG_LATENCY : 0) |
                     (frame->stray.size > 0 || frame->stray_lost > 0 ? FLAG_STRAY : 0) |
                     (frame->note.size > 0 ? FLAG_NOTE : 0);

    if (poll->size == 0)
        buffer_add_byte(poll, POLL_LAYOUT_VERSION);

    uint8_t *start = buffer_reserve(poll, RECORD_START_MAX);

    poll->size += record_put_start(start, flags, frame->offset, frame->latency);
    if (flags & FLAG_SHORT) {
        add_short_form(poll, frame, &read, data);
    } else {
        buffer_add_byte(poll, (uint8_t)frame->outcome);
        add_counted(poll, frame->request);
        add_counted(poll, frame->response);
    }
    if (flags & FLAG_STRAY) {
        add_counted(poll, frame->stray);
        buffer_add_varint(poll, frame->stray_lost);
    }
    if (flags & FLAG_NOTE)
        add_counted(poll, frame->note);
}

uint64_t hash_bytes(uint64_t seed, struct bytes bytes)
{
    uint64_t hash = seed + bytes.size;

    while (bytes.size > 0) {
        uint8_t padded[8] = {0};
        size_t size = LESSER(bytes.size, sizeof padded);

        hash ^= get_be64(size == sizeof padded ? bytes.data : memcpy(padded, bytes.data, size));
        hash *= UINT64_C(0x9E3779B97F4A7C15);
        hash ^= hash >> 32;
        bytes = bytes_from(bytes, size);
    }
    return hash;
}

int32_t poll_digest(struct bytes poll)
{
    return (int32_t)(uint32_t)hash_bytes(0, poll);
}

/* Values stay below 2^63, so that they fit signed types. */
static inline bool take_varint(struct bytes *rest, uint64_t *value)
{
    return varint_take(rest, value) && *value <= INT64_MAX;
}

static bool take_counted(struct bytes *rest, struct bytes *taken)
{
    uint64_t size;

    return take_varint(rest, &size) && bytes_take(rest, size, taken);
}

static inline bool take_times(struct bytes *rest, unsigned flags, struct frame *frame)
{
    uint64_t value;

    if (!take_varint(rest, &value) || value >> 1 >= FRAME_OFFSET_MAX)
        return false;
    frame->offset = unzigzag(value);
    frame->latency = LATENCY_NONE;
    if (flags & FLAG_LATENCY) {
        if (!take_varint(rest, &value))
            return false;
        frame->latency = (int64_t)value;
    }
    return true;
}

bool record_take_read(struct bytes *rest, unsigned flags, struct request *read)
{
    struct bytes unit;
    uint64_t address;
    uint64_t count;

    if (!bytes_take(rest, 1, &unit) || !varint_take(rest, &address) || !varint_take(rest, &count) ||
        (address | count) > UINT16_MAX)
        return false;
    *read = (struct request){
        .framing = flags & FLAG_TCP ? FRAMING_TCP : FRAMING_RTU,
        .unit = unit.data[0],
        .function = (uint8_t)(((flags & FLAGS_TABLE) >> FLAGS_TABLE_SHIFT) + 1),
        .address = (uint16_t)address,
        .count = (uint16_t)count,
    };
    return read_is_legal(read->function, read->address, read->count);
}

static inline bool take_short_form(struct bytes *rest, unsigned flags, struct record *record)
{
    struct request *read = &record->read;
    struct bytes check;

    if (!record_take_read(rest, flags, read) || !bytes_take(rest, CHECK_SIZE, &check))
        return false;
    record->check = get_be16(check.data);
    read->transaction = flags & FLAG_TCP ? record->check : 0;
    record->frame.outcome = OUTCOME_OK;
    return bytes_take(rest, data_size(read->function, read->count), &record->data);
}

static bool take_full_form(struct bytes *rest, struct frame *frame)
{
    struct bytes outcome;

    if (!bytes_take(rest, 1, &outcome) || outcome.data[0] >= OUTCOME_COUNT)
        return false;
    frame->outcome = (enum outcome)outcome.data[0];
    return take_counted(rest, &frame->request) && take_counted(rest, &frame->response);
}

static bool take_record(struct bytes *rest, struct record *record)
{
    struct frame *frame = &record->frame;
    unsigned flags = rest->data[0];

    *rest = bytes_from(*rest, 1);
    frame->framing = flags & FLAG_TCP ? FRAMING_TCP : FRAMING_RTU;
    frame->request = frame->response = frame->stray = frame->note = (struct bytes){0};
    frame->stray_lost = 0;
    record->is_short = flags & FLAG_SHORT;
    return (flags & ~(unsigned)FLAGS_KNOWN) == 0 && take_times(rest, flags, frame) &&
           (record->is_short ? take_short_form(rest, flags, record)
                             : take_full_form(rest, frame)) &&
           (!(flags & FLAG_STRAY) ||
            (take_counted(rest, &frame->stray) && take_varint(rest, &frame->stray_lost))) &&
           (!(flags & FLAG_NOTE) || take_counted(rest, &frame->note));
}

struct poll_reader poll_read(struct bytes poll)
{
    if (poll.size == 0 || poll.data[0] != POLL_LAYOUT_VERSION)
        return (struct poll_reader){.damaged = true};
    return (struct poll_reader){.rest = bytes_from(poll, 1)};
}

bool poll_next(struct poll_reader *reader, struct record *record)
{
    if (reader->damaged || reader->rest.size == 0)
        return false;
    reader->damaged = !take_record(&reader->rest, record);
    return !reader->damaged;
}

uint16_t short_form_crc(uint8_t unit, uint8_t function, struct bytes data)
{
    uint8_t head[] = {unit, function, (uint8_t)data.size};

    return __builtin_bswap16(crc16_continue(crc16((struct bytes){head, sizeof head}), data));
}

bool record_intact(const struct record *record)
{
    return record->frame.framing == FRAMING_TCP ||
           short_form_crc(record->read.unit, record->read.function, record->data) == record->check;
}

struct frame record_frame(const struct record *record, struct frame_storage *storage)
{
    struct frame frame = record->frame;

    if (!record->is_short)
        return frame;
    frame.request.data = storage->request;
    frame.request.size = request_build_read(&record->read, storage->request);
    frame.response.data = storage->response;
    frame.response.size = reply_build_read(&record->read, record->data.data, storage->response);
    /* The stored CRC, not a fresh one, so that damage in storage stays visible. */
    if (frame.framing == FRAMING_RTU)
        put_be16(storage->response + frame.response.size - 2, record->check);
    return frame;
}
