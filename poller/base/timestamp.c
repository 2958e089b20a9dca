#include "base/timestamp.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "core/text.h"
#include "core/value.h"

#define LAST_YEAR 2199

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

/* Reads up to `most` digits, and returns how many there were. */
static int scan_digits(const char **text, int most, int *value)
{
    int count = 0;

    for (*value = 0; count < most && is_digit(**text); count++)
        *value = *value * 10 + *(*text)++ - '0';
    return count;
}

static bool skip_word(const char **text, const char *word)
{
    bool found = strncasecmp(*text, word, strlen(word)) == 0;

    *text += found ? strlen(word) : 0;
    return found;
}

static int64_t scan_fraction(const char **text)
{
    int64_t fraction = 0;

    for (int64_t weight = SECOND / 10; is_digit(**text); weight /= 10)
        fraction += (*(*text)++ - '0') * weight;
    return fraction;
}

bool time_of_day_scan(const char **text, int64_t *result)
{
    const char *at = *text;
    int hour;
    int minute;
    int second = 0;
    int64_t fraction = 0;

    if (scan_digits(&at, 2, &hour) == 0 || *at++ != ':' || scan_digits(&at, 2, &minute) != 2)
        return false;
    if (*at == ':' && is_digit(at[1])) {
        at++;
        scan_digits(&at, 2, &second);
        /* QModMaster puts a colon before the milliseconds. */
        if ((*at == '.' || *at == ',' || (*at == ':' && strspn(at + 1, "0123456789") == 3)) &&
            is_digit(at[1])) {
            at++;
            fraction = scan_fraction(&at);
        }
    }

    const char *half = at + (*at == ' ');
    bool afternoon = (*half | 0x20) == 'p' && skip_word(&half, "pm");

    if ((afternoon || ((*half | 0x20) == 'a' && skip_word(&half, "am"))) && hour >= 1 &&
        hour <= 12) {
        hour = hour % 12 + (afternoon ? 12 : 0);
        at = half;
    }
    if (hour > 23 || minute > 59 || second > 59 || is_digit(*at))
        return false;
    *result = hour * HOUR + minute * MINUTE + second * SECOND + fraction;
    *text = at;
    return true;
}

struct date_field {
    int value;
    int digits; /* 0 for the name of a month */
};

static bool scan_date_field(const char **text, struct date_field *field)
{
    static const char *const months[] = {"jan", "feb", "mar", "apr", "may", "jun",
                                         "jul", "aug", "sep", "oct", "nov", "dec"};

    field->digits = scan_digits(text, 4, &field->value);
    for (int i = 0; i < 12 && field->digits == 0; i++) {
        if (skip_word(text, months[i])) {
            while (isalpha((uint8_t) * *text))
                ++*text;
            field->value = i + 1;
            return true;
        }
    }
    return field->digits > 0;
}

static bool skip_date_separator(const char **text)
{
    size_t size = 0;

    while (size < 2 && (*text)[size] != '\0' && strchr("-/., ", (*text)[size]) != NULL)
        size++;
    *text += size;
    return size > 0 || skip_word(text, "年") || skip_word(text, "月");
}

static bool not_a_time(const char *text, struct problem *problem)
{
    problem_set(problem, "\"%.60s\" is not a date and time", text);
    return problem_hint(problem,
                        "write it like 2026-03-04T15:30:00Z or 2026-03-04 21:00:00+05:30.");
}

static bool order_date(const struct date_field fields[3], char separator, enum date_order order,
                       struct civil_time *date)
{
    bool day_first = fields[1].digits == 0 || fields[0].value == fields[1].value;

    if (fields[0].digits == 4) {
        *date = (struct civil_time){
            .year = fields[0].value, .month = fields[1].value, .day = fields[2].value};
        return true;
    }
    if (!day_first && fields[0].digits != 0) {
        /* Nobody writes month.day.year with dots. */
        if (order == ORDER_UNKNOWN && separator != '.' && fields[0].value <= 12 &&
            fields[1].value <= 12)
            return false;
        day_first = order != ORDER_UNKNOWN ? order == ORDER_DAY_FIRST
                                           : separator == '.' || fields[0].value > 12;
    }
    *date = (struct civil_time){
        .year = fields[2].value, .month = fields[day_first].value, .day = fields[!day_first].value};
    return true;
}

static int64_t days_since_1970(const struct civil_time *date)
{
    /* Counted from March, so that the leap day ends the year. */
    int64_t year = date->year - (date->month <= 2);
    int month = (date->month + 9) % 12;

    return year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + date->day -
           719469;
}

static bool scan_date(const char **text, enum date_order order, int64_t *day,
                      struct problem *problem)
{
    const char *start = *text;
    struct date_field fields[3];
    struct civil_time date;
    char separator = '\0';

    for (int i = 0; i < 3; i++) {
        if (i == 1)
            separator = **text;
        if ((i > 0 && !skip_date_separator(text)) || !scan_date_field(text, &fields[i]))
            return not_a_time(start, problem);
    }

    int size = (int)(*text - start);

    if (fields[0].digits != 4 && fields[2].digits != 4) {
        problem_set(problem, "the date %.*s is ambiguous: its year needs four digits", size, start);
        return problem_hint(problem, "write it like 2026-03-04.");
    }
    if (!order_date(fields, separator, order, &date)) {
        problem_set(problem, "the date %.*s is ambiguous: day or month may come first", size,
                    start);
        return problem_hint(
            problem, "write 2026-03-04. For a file, import also takes --date-order dmy or mdy.");
    }
    if (!civil_time_is_real(&date) || date.year < 1970 || date.year > LAST_YEAR)
        return problem_set(problem, "there is no date %.*s from 1970 to %d", size, start,
                           LAST_YEAR);
    if ((uint8_t) * *text > 0x7F)
        skip_word(text, "日");
    *day = days_since_1970(&date) * DAY;
    return true;
}

static void scan_zone(const char **text, struct timestamp *result)
{
    const char *at = *text + (**text == ' ');
    int hours;
    int minutes = 0;

    if (*at == 'Z' && !isalpha((uint8_t)at[1])) {
        result->has_zone = true;
        *text = at + 1;
        return;
    }
    if (skip_word(&at, "UTC") || skip_word(&at, "GMT")) {
        result->has_zone = true;
        *text = at;
    }

    int sign = *at == '-' ? -1 : *at == '+';

    at += sign != 0;
    if (sign == 0 || scan_digits(&at, 2, &hours) == 0 || hours > 15)
        return;
    at += *at == ':' && is_digit(at[1]);
    if (scan_digits(&at, 2, &minutes) == 1 || minutes > 59)
        return;
    result->offset = sign * (hours * HOUR + minutes * MINUTE);
    result->time -= result->offset;
    result->has_zone = true;
    *text = at;
}

bool timestamp_scan(const char **text, enum date_order order, struct timestamp *result,
                    struct problem *problem)
{
    const char *at = *text;
    int64_t time_of_day;

    *result = (struct timestamp){0};
    if (!scan_date(&at, order, &result->time, problem))
        return false;
    *text = at;
    at += *at == 'T' || *at == 't' || *at == ',' || *at == '_';
    while (*at == ' ')
        at++;
    if (time_of_day_scan(&at, &time_of_day)) {
        result->time += time_of_day;
        result->has_time = true;
        scan_zone(&at, result);
        *text = at;
    }
    return true;
}

/* Only from 2001 on, where the number of digits tells the unit. */
static bool parse_epoch(const char *text, struct timestamp *result)
{
    size_t digits = is_digit(text[0]) && strnlen(text, 5) == 5 && is_digit(text[4])
                        ? strspn(text, "0123456789")
                        : 0;
    const char *rest = text + digits;

    if ((digits != 10 && digits != 13 && digits != 16) || *text == '0' || *text > '6')
        return false;
    *result = (struct timestamp){strtoll(text, NULL, 10), true, true};
    result->time *= digits == 10 ? SECOND : digits == 13 ? MILLISECOND : 1;
    if (digits == 10 && (*rest == '.' || *rest == ',')) {
        rest++;
        result->time += scan_fraction(&rest);
    }
    return *rest == '\0';
}

bool timestamp_parse(const char *text, enum date_order order, struct timestamp *result,
                     struct problem *problem)
{
    const char *rest = text;

    if (parse_epoch(text, result))
        return true;
    return timestamp_scan(&rest, order, result, problem) &&
           (*rest == '\0' || not_a_time(text, problem));
}

bool timestamp_parse_argument(const char *text, struct timestamp *result, struct problem *problem)
{
    char duration[40];
    size_t size = strlen(text);
    int64_t ago = 0;

    if (size > 4 && size < sizeof duration && strcmp(text + size - 4, " ago") == 0) {
        text_copy(duration, size - 3, text);
        if (!parse_duration(duration, 0, 20000 * DAY, &ago, problem))
            return false;
    } else if (strcmp(text, "now") != 0) {
        return timestamp_parse(text, ORDER_UNKNOWN, result, problem);
    }
    *result = (struct timestamp){clock_wall() - ago, true, true};
    return true;
}
