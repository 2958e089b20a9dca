/* The frames of one poll, packed for a raw row. docs/storage.md gives the layout. */
#ifndef CORE_POLL_H
#define CORE_POLL_H

#include "core/memory.h"
#include "core/modbus.h"

#define POLL_LAYOUT_VERSION 1
#define LATENCY_NONE (-1)
/* No frame is further from its poll than this, so adding the two cannot overflow. */
#define FRAME_OFFSET_MAX (INT64_C(1) << 56)

struct frame {
    int64_t offset;  /* microseconds after the poll's time */
    int64_t latency; /* microseconds, or LATENCY_NONE */
    enum framing framing;
    enum outcome outcome;
    struct bytes request;
    struct bytes response;
    struct bytes stray;  /* what was skipped around the response */
    uint64_t stray_lost; /* further skipped bytes that were not kept */
    struct bytes note;   /* a reason in words, such as why the link is down */
};

/* The outcome that a frame's bytes alone show. */
enum outcome frame_judge(const struct frame *frame, struct reply_rules rules);

/* Appends a frame to a packed poll; an empty buffer starts a new one. */
void poll_add(struct buffer *poll, const struct frame *frame);

/* A quick hash that is not proof against malice. Stored digests depend on it. */
uint64_t hash_bytes(uint64_t seed, struct bytes bytes);

/* Tells apart two polls of one device and time. It is part of the raw row's key. */
int32_t poll_digest(struct bytes poll);

enum record_flag {
    FLAG_TCP = 0x01,
    FLAG_SHORT = 0x02,
    FLAG_LATENCY = 0x04,
    FLAG_STRAY = 0x08,
    FLAG_NOTE = 0x10,
    FLAGS_TABLE = 0x60, /* of a short record: its function less one */
    FLAGS_KNOWN = 0x7F,
};

#define FLAGS_TABLE_SHIFT 5
#define CHECK_SIZE 2
#define SHORT_READ_MAX 7
#define RECORD_START_MAX 21

/* Writes a record's flags and times, and returns their size. */
size_t record_put_start(uint8_t *to, unsigned flags, int64_t offset, int64_t latency);
/* Writes a short record's unit, address and count, and returns their size. */
size_t record_put_read(uint8_t *to, const struct request *read);
/* Reads them again. False if they are no legal read. */
bool record_take_read(struct bytes *rest, unsigned flags, struct request *read);
/* The CRC of the reply that a short record stands for, as its check holds it. */
uint16_t short_form_crc(uint8_t unit, uint8_t function, struct bytes data);

/* One frame as it lies in a poll. */
struct record {
    struct frame frame;  /* without request and response in the short form */
    bool is_short;       /* a standard read and its standard reply, with no byte stored twice */
    struct request read; /* the short form's request */
    struct bytes data;   /* the short form's values */
    uint16_t check;      /* the short form's reply CRC or transaction id */
};

struct poll_reader {
    struct bytes rest;
    bool damaged; /* set when reading stopped before the end */
};

struct poll_reader poll_read(struct bytes poll);
bool poll_next(struct poll_reader *reader, struct record *record);

/* Whether a short record's values still agree with the CRC that came with them. */
bool record_intact(const struct record *record);

struct frame_storage {
    uint8_t request[READ_REQUEST_MAX];
    uint8_t response[FRAME_MAX];
};

/* The frame as it was given to poll_add. It may point into `storage`. */
struct frame record_frame(const struct record *record, struct frame_storage *storage);

#endif
