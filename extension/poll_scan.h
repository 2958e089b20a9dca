/*
 * One device's polls in order of time, straight from the indexes. Nothing is planned, so the
 * cost does not grow with the number of days stored.
 */
#ifndef POLL_SCAN_H
#define POLL_SCAN_H

#include "keyed_scan.h"

struct scanned_poll {
    TimestampTz time;
    int32 digest;
    struct bytes frames; /* valid until the next call */
};

struct poll_scan;

struct poll_scan *poll_scan_begin(struct scan_range range);
bool poll_scan_next(struct poll_scan *scan, struct scanned_poll *poll);
void poll_scan_end(struct poll_scan *scan);

#endif
