#include "archive/log_line.h"

#include <ctype.h>
#include <strings.h>

#include "archive/hex.h"
#include "core/text.h"

#define DIGITS "0123456789"

static void strip_colours(char *text)
{
    char *to = text = strchr(text, '\x1B');

    if (text == NULL)
        return;
    while (*text != '\0') {
        if (text[0] == '\x1B' && text[1] == '[') {
            text += 2 + strspn(text + 2, DIGITS ";");
            text += *text != '\0';
        } else {
            *to++ = *text++;
        }
    }
    *to = '\0';
}

static bool scan_dated_time(const char **text, enum date_order order, struct log_line *line,
                            struct problem *problem)
{
    const char *at = *text;
    struct problem ignored;
    char epoch[24];

    text_copy(epoch, LESSER(sizeof epoch, strspn(at, DIGITS ".") + 1), at);
    if (strspn(epoch, DIGITS) == 10 && epoch[10] == '.' && strlen(epoch) > 11 &&
        timestamp_parse(epoch, order, &line->time, &ignored)) {
        *text += strlen(epoch);
        return true;
    }
    if (timestamp_scan(&at, order, &line->time, problem)) {
        *text = line->time.has_time ? at : *text;
        return line->time.has_time;
    }
    at = *text;
    if (order == ORDER_UNKNOWN && timestamp_scan(&at, ORDER_DAY_FIRST, &line->time, &ignored) &&
        line->time.has_time) {
        line->kind = LINE_AMBIGUOUS_DATE;
        *text = at;
        return true;
    }
    return false;
}

/* Reads a time at the start of `*text`, unless that is bytes with colons between them. */
static bool scan_time(const char **text, enum date_order order, struct log_line *line,
                      struct problem *problem)
{
    const char *at = *text;

    if (scan_dated_time(text, order, line, problem)) {
        line->time_kind = TIME_DATED;
        return true;
    }
    line->time = (struct timestamp){0};
    if (!time_of_day_scan(&at, &line->time.time) || at - *text < 7 || isalpha((uint8_t)*at) ||
        (*at == ':' && hex_digit(at[1]) >= 0))
        return false;
    line->time_kind = TIME_OF_DAY;
    *text = at;
    return true;
}

static void find_time(const char *text, const char *end, enum date_order order,
                      struct log_line *line, struct problem *problem)
{
    for (const char *at = text; at < end; at++) {
        const char *start = at;

        if (isalnum((uint8_t)*at) && (at == text || !isalnum((uint8_t)at[-1])) &&
            scan_time(&start, order, line, problem))
            return;
    }
}

static const struct marker {
    const char *text;
    enum line_kind kind;
} markers[] = {
    {"Processing:", LINE_IGNORED}, {"Modbus write", LINE_IGNORED},
    {"Sys >", LINE_IGNORED},       {">>>", LINE_SENT},
    {"<<<", LINE_RECEIVED},        {"tx", LINE_SENT},
    {"rx", LINE_RECEIVED},         {"send:", LINE_SENT},
    {"recv:", LINE_RECEIVED},      {"sent:", LINE_SENT},
    {"received:", LINE_RECEIVED},  {"->", LINE_SENT},
    {"<-", LINE_RECEIVED},
};

static const struct marker *marker_at(const char *line, const char *at)
{
    if (at > line && isalpha((uint8_t)at[-1]) && isalpha((uint8_t)at[0]))
        return NULL;
    for (size_t i = 0; i < COUNT_OF(markers); i++) {
        size_t size = strlen(markers[i].text);

        if ((*at | 0x20) == (markers[i].text[0] | 0x20) &&
            strncasecmp(at, markers[i].text, size) == 0 &&
            !(isalpha((uint8_t)at[size - 1]) && isalpha((uint8_t)at[size])))
            return &markers[i];
    }
    return NULL;
}

static bool parse_after_marker(const char *at, enum date_order order, struct log_line *line,
                               struct problem *problem)
{
    at += strspn(at, " \t:>]=");

    size_t digits = strspn(at, DIGITS);

    /* Modbus Poll numbers its lines. */
    at += digits >= 3 && at[digits] == '-' && digits != 4 ? digits + 1 : 0;
    scan_time(&at, order, line, problem);
    at = hex_scan(at, &line->bytes);
    /* pymodbus and ESPHome add remarks. Anything else is a line that was cut or is no frame. */
    return line->bytes.size > 0 &&
           (*at == '\0' || *at == '(' || line->bytes.size >= 4 || strncmp(at, "old_data", 8) == 0 ||
            strncmp(at, "extra", 5) == 0 || strncmp(at, "addr=", 5) == 0);
}

/* libmodbus writes [01][03] for what it sends and <01><03> for what it receives. */
static bool parse_bracketed(const char *text, enum date_order order, struct log_line *line,
                            struct problem *problem)
{
    for (const char *start = text; (start = strpbrk(start, "[<")) != NULL; start++) {
        const char *at = start;
        char closing = *start == '[' ? ']' : '>';

        line->bytes.size = 0;
        for (;
             at[0] == *start && hex_digit(at[1]) >= 0 && hex_digit(at[2]) >= 0 && at[3] == closing;
             at += 4)
            buffer_add_byte(&line->bytes, (uint8_t)(hex_digit(at[1]) << 4 | hex_digit(at[2])));
        if (line->bytes.size >= (closing == ']' ? 4U : 1U)) {
            line->kind = closing == ']' ? LINE_SENT : LINE_RECEIVED;
            find_time(text, start, order, line, problem);
            return true;
        }
    }
    line->bytes.size = 0;
    return false;
}

static bool parse_marked(const char *text, enum date_order order, struct log_line *line,
                         struct problem *problem)
{
    for (const char *at = text; *at != '\0'; at++) {
        const struct marker *marker = marker_at(text, at);

        if (marker == NULL)
            continue;
        line->kind = marker->kind;
        line->capitals = isupper((uint8_t)*at);
        line->bytes.size = 0;
        if (marker->kind == LINE_IGNORED)
            return true;
        if (parse_after_marker(at + strlen(marker->text), order, line, problem)) {
            if (line->time_kind == TIME_NONE)
                find_time(text, at, order, line, problem);
            return true;
        }
        line->time_kind = TIME_NONE;
    }
    line->bytes.size = 0;
    return false;
}

void log_line_parse(char *text, enum date_order order, struct log_line *line,
                    struct problem *problem)
{
    strip_colours(text);
    text = text_trim(text);
    line->time_kind = TIME_NONE;
    line->kind = LINE_IGNORED;
    line->bytes.size = 0;
    if (*text == '\0' || *text == '#' || parse_bracketed(text, order, line, problem) ||
        parse_marked(text, order, line, problem))
        return;

    /* mbpoll prints its results as "[24]: 274". */
    if (*text == '[' && strncmp(text + 1 + strspn(text + 1, DIGITS), "]:", 2) == 0) {
        line->kind = LINE_IGNORED;
        return;
    }

    const char *at = text + (*text == '[');

    line->kind = LINE_BYTES;
    scan_time(&at, order, line, problem);
    if (*hex_scan(at, &line->bytes) != '\0' || line->bytes.size == 0)
        line->kind = LINE_UNKNOWN;
}
