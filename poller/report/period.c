#include "report/period.h"

#include <stdio.h>
#include <time.h>

#define DATE "%-d %B %Y"

struct words time_in_words(int64_t time, const char *format)
{
    time_t seconds = (time_t)floor_divide(time, SECOND);
    struct words words = {""};
    struct tm civil;

    if (gmtime_r(&seconds, &civil) != NULL)
        strftime(words.text, sizeof words.text, format, &civil);
    return words;
}

static bool is_date(const struct timestamp *end)
{
    return !end->has_zone && end->time % DAY == 0;
}

static const char *zone_of(const struct period *period, const struct timestamp *end)
{
    return end->has_zone ? "UTC" : period->zone ? period->zone : "site time";
}

struct words period_in_words(const struct period *period)
{
    const struct timestamp *from = &period->from;
    const struct timestamp *to = &period->to;
    struct words words;

    if (is_date(from) && is_date(to))
        snprintf(words.text, sizeof words.text, "%.40s through %.40s, %.64s",
                 time_in_words(from->time, DATE).text, time_in_words(to->time - DAY, DATE).text,
                 zone_of(period, from));
    else
        snprintf(words.text, sizeof words.text, "%.40s %.64s to %.40s %.64s",
                 time_in_words(from->time, DATE ", %H:%M").text, zone_of(period, from),
                 time_in_words(to->time, DATE ", %H:%M").text, zone_of(period, to));
    return words;
}
