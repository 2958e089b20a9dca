#include "base/clock.h"

#include <stdio.h>
#include <time.h>

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * SECOND + now.tv_nsec / 1000;
}

int64_t clock_steady(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

int64_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

struct time_text time_format(int64_t wall)
{
    struct time_text result;
    time_t seconds = (time_t)floor_divide(wall, SECOND);
    int fraction = (int)(wall - (int64_t)seconds * SECOND);
    struct tm civil;
    size_t size =
        strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &civil));

    snprintf(result.text + size, sizeof result.text - size, fraction ? ".%06dZ" : "Z", fraction);
    return result;
}
