#include "archive/reader.h"

bool archive_read(struct reading *reading, struct source source, struct bytes start,
                  struct problem *problem)
{
    reading->not_understood = 0;
    reading->incomplete = false;
    if (capture_starts(start)) {
        reading->format = "capture";
        return capture_read(reading, source, problem);
    }

    struct lines *lines = lines_open(source, reading->encoding);
    bool is_exchange = exchange_file_starts(start, reading->encoding);

    reading->format = is_exchange ? "exchange" : "log";

    bool sound = (is_exchange ? exchange_file_read : text_log_read)(reading, lines, problem);

    lines_close(lines);
    return sound;
}

bool reading_resolve(const struct reading *reading, const struct origin *origin,
                     struct timestamp stamp, int64_t *wall, struct problem *problem)
{
    *wall = stamp.time;
    if (stamp.has_zone)
        return true;

    const char *zone = reading->zone_of(reading->context, origin, problem);

    return zone != NULL && zone_resolve(zone, stamp.time, wall, problem);
}
