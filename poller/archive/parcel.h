/* A few thousand imported polls, stored together without any frame that is there already. */
#ifndef ARCHIVE_PARCEL_H
#define ARCHIVE_PARCEL_H

#include "archive/ledger.h"

enum poll_source {
    POLL_GATHERED, /* from frames that each had their own time */
    POLL_LOOSE,    /* rows with one time, of which more may follow */
    POLL_EXACT,    /* as an export gave it: stored whole or not at all */
};

/* All zeros is empty. */
struct parcel {
    struct buffer data;
    struct parcel_poll *polls;
    size_t count;
    struct ledger ledger;
};

struct parcel_counts {
    int64_t stored;
    int64_t present;
};

void parcel_add(struct parcel *parcel, struct raw_row row, enum poll_source source);
bool parcel_is_full(const struct parcel *parcel);

/* The work that needs no database, so that it can run beside the storing of the parcel before. */
void parcel_close(struct parcel *parcel);
/* Stores a closed parcel in one transaction and empties it. Adds its frames to `counts`. */
bool parcel_store(struct parcel *parcel, struct db *db, struct parcel_counts *counts);
void parcel_free(struct parcel *parcel);

/* Stores full parcels in a thread of its own, while the next one is filled. */
struct courier;

struct courier *courier_start(const char *conninfo);
/* Swaps the parcel for an empty one. False once storing has failed. */
bool courier_send(struct courier *courier, struct parcel *parcel);
/* Waits for all that was sent, and takes the counts since the last call. NULL, or the failure. */
const struct db *courier_wait(struct courier *courier, struct parcel_counts *counts);
void courier_stop(struct courier *courier);

#endif
