/* A parcel's frames and polls by hash, each with whether it is in the database or on its way. */
#ifndef ARCHIVE_LEDGER_H
#define ARCHIVE_LEDGER_H

#include "store/raw_rows.h"

/* All zeros is empty. */
struct ledger {
    uint64_t *identities; /* of each row's frames, and then of the row itself */
    size_t count;
    uint64_t *entries; /* a hash table of them, whose lowest bit says "present" */
    size_t mask;
};

void ledger_add(struct ledger *ledger, struct raw_row row);
/* After the last row is added. */
void ledger_index(struct ledger *ledger);

/* Marks only what was added, so that memory does not grow with the database. */
void ledger_note_stored(struct ledger *ledger, struct raw_row row);
/* Whether identity number `index` was present; from now on it is. */
bool ledger_claim(const struct ledger *ledger, size_t index);

void ledger_free(struct ledger *ledger);

#endif
