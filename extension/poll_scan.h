/*
 * One device's polls in order of time, sealed or not, straight from the indexes. Nothing is
 * planned, so the cost does not grow with the number of days stored.
 */
#ifndef POLL_SCAN_H
#define POLL_SCAN_H

#include "keyed_scan.h"

#include "core/chunk.h"

enum poll_column {
    POLL_TIME,
    POLL_DEVICE,
    POLL_DIGEST,
    POLL_FRAMES
};

struct poll_scan;

struct poll_scan *poll_scan_begin(struct scan_range range);
/* The frames are valid until the next call. */
bool poll_scan_next(struct poll_scan *scan, struct stored_poll *poll);
void poll_scan_end(struct poll_scan *scan);

#endif
