#include "core/parse.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/text.h"

#define DIGITS "0123456789"
#define TYPOGRAPHIC_MINUS "\xE2\x88\x92"

static const char *skip_sign(const char *text, bool *negative)
{
    *negative = true;
    if (strncmp(text, TYPOGRAPHIC_MINUS, 3) == 0)
        return text + 3;
    *negative = *text == '-';
    return text + (*text == '-' || *text == '+');
}

/* Spreadsheets write 10 as "10.0". Three zeros may be thousands, so those do not count. */
static bool is_empty_fraction(const char *text)
{
    size_t zeros = *text == '.' || *text == ',' ? strspn(text + 1, "0") : 0;

    return zeros > 0 && zeros != 3 && text[zeros + 1] == '\0';
}

bool parse_magnitude(const char *text, bool *negative, uint64_t *magnitude, struct problem *problem)
{
    const char *at = skip_sign(text, negative);
    int base = at[0] == '0' && (at[1] == 'x' || at[1] == 'X') ? 16 : 10;
    const char *first = base == 16 ? at + 2 : at;

    *magnitude = 0;
    for (at = first; hex_digit(*at) >= 0 && hex_digit(*at) < base; at++)
        if (__builtin_mul_overflow(*magnitude, (uint64_t)base, magnitude) ||
            __builtin_add_overflow(*magnitude, (uint64_t)hex_digit(*at), magnitude))
            return problem_set(problem, "%s is too large", text);
    if (at == first || (*at != '\0' && !is_empty_fraction(at))) {
        problem_set(problem, "\"%s\" is not a whole number", text);
        return problem_hint(problem, "write plain digits, such as 1000, or hex, such as 0x3E8.");
    }
    return true;
}

bool parse_integer(const char *text, int64_t least, int64_t most, int64_t *result,
                   struct problem *problem)
{
    bool negative;
    uint64_t magnitude;

    if (!parse_magnitude(text, &negative, &magnitude, problem))
        return false;
    *result = (int64_t)(negative ? 0 - magnitude : magnitude);
    if (magnitude > INT64_MAX || *result < least || *result > most) {
        problem_set(problem, "%s is out of range", text);
        return problem_hint(problem, "it must be from %lld to %lld.", (long long)least,
                            (long long)most);
    }
    return true;
}

bool may_group_thousands(const char *digits, char mark)
{
    size_t whole = strspn(digits, DIGITS);

    return whole >= 1 && whole <= 3 && digits[0] != '0' && digits[whole] == mark &&
           strspn(digits + whole + 1, DIGITS) == 3 && digits[whole + 4] == '\0';
}

bool parse_number(const char *text, double *result, struct problem *problem)
{
    bool negative;
    const char *digits = skip_sign(text, &negative);
    char plain[64];
    char *end = plain;

    if (may_group_thousands(digits, ',')) {
        problem_set(problem, "the comma in \"%s\" may mark decimals or thousands", text);
        return problem_hint(problem, "use a decimal point, and no mark for thousands.");
    }
    if (text_copy(plain, sizeof plain, digits) && strspn(plain, DIGITS ".,") > 0) {
        char *comma = strchr(plain, ',');

        if (comma != NULL)
            *comma = '.';
        *result = strtod(plain, &end) * (negative ? -1 : 1);
    }
    if (end == plain || *end != '\0' || !isfinite(*result)) {
        problem_set(problem, "\"%s\" is not a number", text);
        return problem_hint(problem, "write it like 0.1 or 2500, with no unit.");
    }
    return true;
}

bool parse_boolean(const char *text, bool *result, struct problem *problem)
{
    static const char *const pairs[] = {"false", "true", "no", "yes", "off", "on",
                                        "0",     "1",    "f",  "t",   "n",   "y"};

    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        if (text_is_keyword(text, pairs[i])) {
            *result = i % 2 == 1;
            return true;
        }
    }
    problem_set(problem, "\"%s\" is neither true nor false", text);
    return problem_hint(problem, "write yes or no.");
}

static const struct {
    int64_t size;
    const char *names[5];
} duration_units[] = {
    {DAY, {"d", "day", "days"}},
    {HOUR, {"h", "hr", "hour", "hours"}},
    {MINUTE, {"min", "m", "mins", "minute", "minutes"}},
    {SECOND, {"s", "sec", "secs", "second", "seconds"}},
    {MILLISECOND, {"ms", "msec", "millisecond", "milliseconds"}},
    {1, {"us"}},
};

static int64_t duration_unit_size(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(duration_units); i++)
        for (size_t j = 0; j < COUNT_OF(duration_units[i].names); j++)
            if (duration_units[i].names[j] && text_is_keyword(name, duration_units[i].names[j]))
                return duration_units[i].size;
    return 0;
}

static bool read_clock_duration(const char *text, double *microseconds)
{
    double seconds = 0;

    for (int field = 0; field < 3; field++) {
        char *end;

        if (strspn(text, DIGITS) == 0)
            return false;
        seconds = seconds * 60 + strtod(text, &end);
        if (*end != (field < 2 ? ':' : '\0'))
            return false;
        text = end + 1;
    }
    *microseconds = seconds * SECOND;
    return true;
}

static bool read_duration(const char *text, double *microseconds, struct problem *problem)
{
    char number[32];
    char unit[32];
    size_t digits = strspn(text, DIGITS ".,");

    if (read_clock_duration(text, microseconds))
        return true;
    text_copy(number, LESSER(sizeof number, digits + 1), text);
    text_copy(unit, sizeof unit, text + digits);

    int64_t size = duration_unit_size(text_trim(unit));

    if (digits == 0 || digits >= sizeof number || (size == 0 && strcmp(text, "0") != 0)) {
        problem_set(problem,
                    digits > 0 && *unit == '\0' ? "\"%s\" has no unit of time"
                                                : "\"%s\" is not a duration",
                    text);
        return problem_hint(problem, "write it like 500ms, 10s, 1min, 2h or 30d.");
    }
    if (!parse_number(number, microseconds, problem))
        return false;
    *microseconds *= (double)size;
    return true;
}

bool parse_duration(const char *text, int64_t least, int64_t most, int64_t *result,
                    struct problem *problem)
{
    double microseconds = 0;

    if (!read_duration(text, &microseconds, problem))
        return false;
    microseconds = round(microseconds);
    if (microseconds < (double)least || microseconds > (double)most) {
        problem_set(problem, "%s is out of range", text);
        return problem_hint(problem, "it must be from %s to %s.", duration_format(least).text,
                            duration_format(most).text);
    }
    *result = (int64_t)microseconds;
    return true;
}

struct duration_text duration_format(int64_t duration)
{
    struct duration_text result = {"0s"};

    for (size_t i = 0; i < COUNT_OF(duration_units) && duration != 0; i++) {
        if (duration % duration_units[i].size == 0) {
            snprintf(result.text, sizeof result.text, "%lld%s",
                     (long long)(duration / duration_units[i].size), duration_units[i].names[0]);
            break;
        }
    }
    return result;
}
