#include "archive/ledger.h"

#include <stdlib.h>

#include "core/poll.h"

#define PRESENT UINT64_C(1)

static uint64_t *slot_of(const struct ledger *ledger, uint64_t identity)
{
    size_t at = (size_t)(identity >> 20) & ledger->mask;

    while (ledger->entries[at] != 0 && (ledger->entries[at] & ~PRESENT) != identity)
        at = (at + 1) & ledger->mask;
    return &ledger->entries[at];
}

static void add_identity(struct ledger *ledger, uint64_t hash)
{
    *APPEND(ledger->identities, ledger->count) = (hash | 2) & ~PRESENT;
}

/* A frame is the same frame whichever poll it was put in. */
static uint64_t hash_frame(struct raw_row row, const struct record *record)
{
    struct frame_storage storage;
    struct frame frame = record_frame(record, &storage);
    uint64_t hash = (uint64_t)(row.time + frame.offset) * UINT64_C(0x9E3779B97F4A7C15) +
                    ((uint64_t)row.device << 32);

    hash = hash_bytes(hash_bytes(hash, frame.request), frame.response);
    if (frame.request.size + frame.response.size == 0)
        hash = hash_bytes(hash_bytes(hash, frame.stray), frame.note);
    return hash_bytes(hash, bytes_of_text("frame"));
}

void ledger_add(struct ledger *ledger, struct raw_row row)
{
    struct poll_reader reader = poll_read(row.frames);
    struct record record;
    uint64_t whole = (uint64_t)row.time + ((uint64_t)row.device << 40);

    while (poll_next(&reader, &record)) {
        uint64_t hash = hash_frame(row, &record);

        whole = whole * 31 + hash;
        add_identity(ledger, hash);
    }
    add_identity(ledger, hash_bytes(whole, reader.damaged ? row.frames : bytes_of_text("poll")));
}

void ledger_index(struct ledger *ledger)
{
    size_t size = 16;

    while (size < ledger->count * 2)
        size *= 2;
    ledger->entries = memory_zeroed(size, sizeof *ledger->entries);
    ledger->mask = size - 1;
    for (size_t i = 0; i < ledger->count; i++)
        *slot_of(ledger, ledger->identities[i]) = ledger->identities[i];
}

void ledger_note_stored(struct ledger *ledger, struct raw_row row)
{
    size_t own = ledger->count;

    ledger_add(ledger, row);
    while (ledger->count > own) {
        uint64_t *slot = slot_of(ledger, ledger->identities[--ledger->count]);

        *slot |= *slot != 0 ? PRESENT : 0;
    }
}

bool ledger_claim(const struct ledger *ledger, size_t index)
{
    uint64_t *slot = slot_of(ledger, ledger->identities[index]);
    bool present = *slot & PRESENT;

    *slot |= PRESENT;
    return present;
}

void ledger_free(struct ledger *ledger)
{
    free(ledger->identities);
    free(ledger->entries);
    *ledger = (struct ledger){0};
}
