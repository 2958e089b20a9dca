/* Modbus requests and replies in RTU and TCP framing: building, parsing and judging them. */
#ifndef CORE_MODBUS_H
#define CORE_MODBUS_H

#include "core/bytes.h"

#define FRAME_MAX 260
#define TCP_PREFIX_SIZE 6 /* transaction, protocol and length, before the unit id */
#define READ_REQUEST_MAX 12
#define READ_REGISTERS_MAX 125
#define READ_BITS_MAX 2000
#define EXCEPTION_FLAG 0x80

enum framing {
    FRAMING_RTU,
    FRAMING_TCP
};

/* Each table's number is the function that reads it. */
enum table {
    TABLE_COIL = 1,
    TABLE_DISCRETE,
    TABLE_HOLDING,
    TABLE_INPUT
};

enum write_function {
    WRITE_COIL = 0x05,
    WRITE_REGISTER = 0x06,
    WRITE_COILS = 0x0F,
    WRITE_REGISTERS = 0x10,
};

enum exception_code {
    EXCEPTION_ILLEGAL_FUNCTION = 1,
    EXCEPTION_ILLEGAL_ADDRESS = 2,
    EXCEPTION_ILLEGAL_VALUE = 3,
    EXCEPTION_ACKNOWLEDGE = 5,
    EXCEPTION_BUSY = 6,
    EXCEPTION_GATEWAY_PATH = 10,
    EXCEPTION_GATEWAY_TARGET = 11,
};

/* These numbers are stored in raw rows: add to the end and never reorder. */
enum outcome {
    OUTCOME_OK,
    OUTCOME_TIMEOUT,
    OUTCOME_BAD_CRC,
    OUTCOME_EXCEPTION,
    OUTCOME_LINK_DOWN,
    OUTCOME_PARTIAL,
    OUTCOME_BAD_LENGTH,
    OUTCOME_WRONG_UNIT,
    OUTCOME_MISMATCH,
    OUTCOME_ZERO_REPLY,
    OUTCOME_LATE,
    OUTCOME_RESYNC,
    OUTCOME_AMBIGUOUS,
    OUTCOME_UNPAIRED,
    OUTCOME_BAD_REQUEST,
    OUTCOME_NOISE,
    OUTCOME_COUNT
};

extern const char *const outcome_names[OUTCOME_COUNT];
extern const char *const framing_names[2];

struct request {
    enum framing framing;
    uint16_t transaction; /* TCP only */
    uint8_t unit;
    uint8_t function;
    uint16_t address; /* with count, 0 for a function that is not known here */
    uint16_t count;
    struct bytes written; /* the values of a write, inside the parsed frame */
};

#define REPLY_UNIT_SAME (-1)
#define REPLY_UNIT_ANY 256

/* How far a device's replies may stray from the standard. */
struct reply_rules {
    bool wide_count; /* the count may take two bytes, counting bytes or words */
    int unit;        /* a unit id that may answer too, or one of the two values above */
};

static inline bool function_reads(unsigned function)
{
    return function >= TABLE_COIL && function <= TABLE_INPUT;
}

static inline bool function_writes(unsigned function)
{
    return function == WRITE_COIL || function == WRITE_REGISTER || function == WRITE_COILS ||
           function == WRITE_REGISTERS;
}

static inline bool function_moves_bits(unsigned function)
{
    return function <= TABLE_DISCRETE || function == WRITE_COIL || function == WRITE_COILS;
}

static inline size_t data_size(unsigned function, unsigned count)
{
    return function_moves_bits(function) ? (count + 7) / 8 : (size_t)count * 2;
}

/* Whether a read of this many coils or registers from here is legal. */
static inline bool read_is_legal(unsigned function, unsigned address, unsigned count)
{
    unsigned most = function_moves_bits(function) ? READ_BITS_MAX : READ_REGISTERS_MAX;

    return function_reads(function) && count >= 1 && count <= most && address + count <= 0x10000;
}

/* A frame's body is its unit, function and data: all but the CRC or the TCP prefix. */
static inline size_t body_offset(enum framing framing)
{
    return framing == FRAMING_TCP ? TCP_PREFIX_SIZE : 0;
}

static inline size_t framing_overhead(enum framing framing)
{
    return framing == FRAMING_TCP ? TCP_PREFIX_SIZE : 2;
}

/* Finds the body, if the CRC or the TCP prefix is right. */
bool frame_body(enum framing framing, struct bytes frame, struct bytes *body);

/* Frames the body that lies at frame + body_offset(), and returns the frame's size. */
size_t frame_finish(const struct request *request, uint8_t *frame, size_t body_size);

enum framing framing_recognise(struct bytes frame);

/*
 * The size of the standard request or reply body that starts with these bytes: SIZE_UNDECIDED if
 * it takes more bytes to tell, SIZE_IMPOSSIBLE if no read, write or exception starts so.
 */
#define SIZE_IMPOSSIBLE 0
#define SIZE_UNDECIDED SIZE_MAX
size_t request_body_size(struct bytes start);
size_t reply_body_size(struct bytes start);

bool request_parse(enum framing framing, struct bytes frame, struct request *request);
size_t request_build_read(const struct request *request, uint8_t frame[READ_REQUEST_MAX]);
size_t reply_build_read(const struct request *request, const uint8_t *data,
                        uint8_t frame[FRAME_MAX]);

/* The size of the whole frame that would answer `request` in the standard way. */
size_t reply_standard_size(const struct request *request);
bool reply_unit_fits(const struct request *request, struct reply_rules rules, uint8_t unit);

/* Judges one whole reply. With OUTCOME_OK for a read, `data` is set to the values. */
enum outcome reply_judge(const struct request *request, struct bytes reply,
                         struct reply_rules rules, struct bytes *data);

/* The code in an exception reply, or -1. */
int reply_exception_code(enum framing framing, struct bytes reply);
const char *exception_name(int code);

#endif
