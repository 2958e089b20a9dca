/* Successive polls of one device, transposed and compressed. docs/storage.md gives the format. */
#ifndef CORE_CHUNK_H
#define CORE_CHUNK_H

#include "core/poll.h"
#include "core/profile.h"

#define CHUNK_VERSION 1
#define CHUNK_HEAD_SIZE 9 /* the version and the checksum */

/* What a reader accepts, so that a few bytes cannot ask for all the memory there is. */
#define CHUNK_RECORDS_MAX (1U << 20)
#define CHUNK_BYTES_MAX (1U << 26)

/* The flags of a record that holds a whole poll, which could not be taken apart. */
#define FLAGS_OPAQUE 0x80

/* The columns of each kind of record. Its registers follow them. */
enum chunk_field {
    FIELD_OFFSET,
    FIELD_LATENCY,
    FIELD_TRANSACTION,
    FIELD_LITERAL_SIZE,
    FIELD_WORDS
};

struct stored_poll {
    int64_t time;
    int32_t digest;
    struct bytes frames;
};

/* At least one poll. `owner` goes into the checksum, so that a chunk in the wrong row is noticed.
 */
void chunk_write(struct buffer *out, uint64_t owner, const struct stored_poll *polls, size_t count);

/* The points that a query decodes. */
struct projection {
    const struct point **points;
    size_t count;
};

/* All zeros is ready for use, and it may be opened again and again. */
struct chunk {
    size_t poll_count;
    int64_t *times;

    bool projected;
    int64_t *digests;
    int64_t *first_records; /* of each poll, and one more */
    int64_t *records;       /* its kind, and above 32 bits which one of that kind it is */
    struct record_kind *kinds;
    size_t kind_count;
    int64_t *scratch;
    void **allocations;
    size_t allocation_count;
};

enum chunk_fault {
    CHUNK_SOUND,
    CHUNK_DAMAGED,
    CHUNK_TOO_NEW
};

/*
 * With a projection, which may be NULL, only its points are unpacked. The polls then decode to the
 * same values for those points, and are good for nothing else.
 */
enum chunk_fault chunk_open(struct chunk *chunk, struct bytes stored, uint64_t owner,
                            const struct projection *projection);
/* Appends the frames of a poll to `out`. */
void chunk_add_frames(const struct chunk *chunk, size_t index, struct buffer *out);
/* Only without a projection. */
int32_t chunk_digest(const struct chunk *chunk, size_t index, struct bytes frames);
void chunk_close(struct chunk *chunk);

#endif
