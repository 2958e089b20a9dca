/* Time zones, through the C library. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "base/timestamp.h"
#include "core/text.h"

#define ZONES_REMEMBERED 32

/* Switching zones reads a file, so each remembers the last hour in which its offset held still. */
static struct remembered {
    char zone[64];
    int64_t hour;
    int64_t offset;
} remembered[ZONES_REMEMBERED];

/* The C library takes a zone that it does not know for UTC. */
static bool switch_to(const char *zone, struct problem *problem)
{
    char path[256];

    snprintf(path, sizeof path, "%s/%s", getenv("TZDIR") ? getenv("TZDIR") : "/usr/share/zoneinfo",
             zone);
    if (strcmp(zone, "UTC") != 0 && (strchr(zone, '/') == NULL || strchr(zone, '.') != NULL ||
                                     zone[strlen(zone) - 1] == '/' || access(path, R_OK) != 0)) {
        problem_set(problem, "this machine has no time zone \"%s\"", zone);
        return problem_hint(problem,
                            "write UTC or a name such as Europe/Berlin, and install tzdata.");
    }
    setenv("TZ", zone, 1);
    tzset();
    return true;
}

static int64_t offset_at(int64_t wall)
{
    time_t seconds = (time_t)floor_divide(wall, SECOND);
    struct tm local;

    return localtime_r(&seconds, &local) ? local.tm_gmtoff * SECOND : 0;
}

static struct remembered *slot_of(const char *zone)
{
    static size_t next;

    for (size_t i = 0; i < ZONES_REMEMBERED; i++)
        if (strcmp(remembered[i].zone, zone) == 0)
            return &remembered[i];

    struct remembered *slot = &remembered[next++ % ZONES_REMEMBERED];

    text_copy(slot->zone, sizeof slot->zone, zone);
    slot->hour = NEVER;
    return slot;
}

bool zone_resolve(const char *zone, int64_t local, int64_t *wall, struct problem *problem)
{
    struct remembered *slot = slot_of(zone);
    int64_t hour = floor_divide(local, HOUR);

    if (*zone != '\0' && slot->hour == hour) {
        *wall = local - slot->offset;
        return true;
    }
    if (!switch_to(zone, problem))
        return false;

    int64_t before = offset_at(local - DAY);
    int64_t after = offset_at(local + DAY);
    bool fits_before = offset_at(local - before) == before;
    bool fits_after = offset_at(local - after) == after;

    *wall = local - (fits_before ? before : after);
    if (before == after) {
        slot->hour = hour;
        slot->offset = before;
    } else if (fits_before == fits_after) {
        problem_set(problem, "the time %.19s %s in %s, because the clocks change",
                    time_format(local).text,
                    fits_before ? "is ambiguous: it comes twice" : "does not exist", zone);
        return problem_hint(problem, "give such times an offset, such as +02:00.");
    }
    return true;
}
