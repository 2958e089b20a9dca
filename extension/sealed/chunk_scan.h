/* One device's sealed polls in order of time. It checks no privilege. */
#ifndef SEALED_CHUNK_SCAN_H
#define SEALED_CHUNK_SCAN_H

#include "core/chunk.h"
#include "keyed_scan.h"

struct chunk_scan;

/* It lasts as long as the current memory context, and may be started any number of times. */
struct chunk_scan *chunk_scan_create(const struct projection *projection);
void chunk_scan_start(struct chunk_scan *scan, struct scan_range range);
void chunk_scan_stop(struct chunk_scan *scan);

/* Moves to the next poll. It leaves a chunk shut, and gives false, if all of that is past `limit`.
 */
bool chunk_scan_next(struct chunk_scan *scan, TimestampTz limit, TimestampTz *time);
/* The poll's frames as a bytea, valid until the next call. */
Datum chunk_scan_frames(struct chunk_scan *scan);
/* After chunk_scan_frames, and only without a projection. */
int32 chunk_scan_digest(const struct chunk_scan *scan);

int64 chunk_scan_opened(const struct chunk_scan *scan);

/* The lowest device id from `least` up that has a chunk. */
bool chunk_first_device(int64 least, int32 *device);

/* What a chunk's checksum is seeded with. */
uint64 chunk_owner(int32 device, TimestampTz first, TimestampTz last);

/* Such as: device "gen-1" on 2026-03-01 */
char *describe_device_day(int32 device, TimestampTz time);

#endif
