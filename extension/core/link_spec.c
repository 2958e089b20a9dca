#include "core/link_spec.h"

#include <ctype.h>

#include "core/parse.h"
#include "core/text.h"

#define DEFAULT_BAUD 9600
#define SILENT_CHARACTERS 4   /* the standard asks for 3.5, and some devices for 4 */
#define SHORTEST_SILENCE 1750 /* the standard's floor, for rates above 19200 */
#define EXAMPLES                                                                               \
    "write it like tcp://10.0.0.5:502, rtu:///dev/ttyUSB0?baud=9600, rtu+tcp://10.0.0.6:4001 " \
    "or dial-in://0.0.0.0:5020?id=NAME."

#define ON(kind) (1U << (kind))
#define ON_ALL 0xFU

static const char *const schemes[] = {"tcp", "rtu", "rtu+tcp", "dial-in"};

static const struct setting {
    const char *name;
    unsigned kinds;
    enum {
        INTEGER,
        DURATION,
        BOOLEAN,
        CHOICE
    } type;
    int64_t least;
    int64_t most;
    int64_t usual; /* left out of the standard form, so that stating it changes nothing */
    const char *choices[3];
} settings[SETTING_COUNT] = {
    {"baud", ON_ALL, INTEGER, 300, 4000000, UNSET, {0}},
    {"parity", ON_ALL, CHOICE, 0, 2, 0, {"none", "even", "odd"}},
    {"stop", ON_ALL, INTEGER, 1, 2, 1, {0}},
    {"rs485", ON(LINK_RTU), BOOLEAN, 0, 1, 0, {0}},
    {"rts", ON(LINK_RTU), CHOICE, 0, 2, 0, {"none", "up", "down"}},
    {"framing", ON(LINK_DIAL_IN), CHOICE, 0, 1, FRAMING_RTU, {"rtu", "tcp"}},
    {"mode", ON(LINK_RTU) | ON(LINK_RTU_TCP), CHOICE, 0, 1, 0, {"poll", "listen"}},
    {"timeout", ON_ALL, DURATION, 10 * MILLISECOND, 2 * MINUTE, UNSET, {0}},
    {"retries", ON_ALL, INTEGER, 0, 5, UNSET, {0}},
    {"gap", ON_ALL, DURATION, 0, MINUTE, UNSET, {0}},
    {"connect_delay", ON_ALL, DURATION, 0, 2 * MINUTE, UNSET, {0}},
    {"max_registers", ON_ALL, INTEGER, 1, READ_REGISTERS_MAX, UNSET, {0}},
    {"reply_unit", ON_ALL, INTEGER, 0, 255, UNSET, {0}},
};

bool link_setting_parse(enum link_setting index, const char *text, int64_t *value,
                        struct problem *problem)
{
    const struct setting *setting = &settings[index];
    bool truth = false;

    switch (setting->type) {
    case DURATION:
        return parse_duration(text, setting->least, setting->most, value, problem);
    case BOOLEAN:
        if (!parse_boolean(text, &truth, problem))
            return false;
        *value = truth;
        return true;
    case CHOICE:
        /* "N", "E" and "O" are how parity is usually written. */
        for (int i = 0; i < 3 && index == SETTING_PARITY; i++)
            if (tolower((uint8_t)text[0]) == setting->choices[i][0] && text[1] == '\0')
                text = setting->choices[i];
        *value =
            keyword_find(text, setting->choices, (size_t)setting->most + 1, setting->name, problem);
        return *value >= 0;
    default:
        if (index != SETTING_REPLY_UNIT || !text_is_keyword(text, "any"))
            return parse_integer(text, setting->least, setting->most, value, problem);
        *value = REPLY_UNIT_ANY;
        return true;
    }
}

static bool read_modem_id(const char *text, struct link_spec *spec, struct problem *problem)
{
    for (spec->modem_id_size = 0; *text != '\0'; text++) {
        int byte = (uint8_t)*text;

        if (byte == '%') {
            if (hex_digit(text[1]) < 0 || hex_digit(text[2]) < 0)
                return problem_set(problem, "in an id, %% must have two hex digits after it");
            byte = hex_digit(text[1]) * 16 + hex_digit(text[2]);
            text += 2;
        }
        if (spec->modem_id_size == MODEM_ID_MAX)
            return problem_set(problem, "the id is longer than %d bytes", MODEM_ID_MAX);
        spec->modem_id[spec->modem_id_size++] = (uint8_t)byte;
    }
    return true;
}

static bool read_setting(char *pair, struct link_spec *spec, struct problem *problem)
{
    const char *name = strsep(&pair, "=");
    const char *names[SETTING_COUNT];

    if (pair == NULL)
        return problem_set(problem, "the link's setting \"%s\" has no value", name);
    if (spec->kind == LINK_DIAL_IN && text_is_keyword(name, "id"))
        return read_modem_id(pair, spec, problem);
    for (size_t i = 0; i < SETTING_COUNT; i++)
        names[i] = settings[i].name;

    int index = keyword_find(name, names, SETTING_COUNT, "link setting", problem);

    if (index < 0)
        return false;
    if (!(settings[index].kinds & ON(spec->kind)))
        return problem_set(problem, "\"%s\" does not apply to %s links", name, schemes[spec->kind]);
    if (spec->settings[index] != UNSET)
        return problem_set(problem, "the link sets \"%s\" twice", name);
    return link_setting_parse((enum link_setting)index, pair, &spec->settings[index], problem);
}

static bool read_host_and_port(char *text, struct link_spec *spec, struct problem *problem)
{
    bool bracketed = *text == '[' && strchr(text, ']') != NULL;
    char *host = text + bracketed;
    char *end = host + strcspn(host, bracketed ? "]" : ":/");
    char *port = end + bracketed;
    int64_t number = 502;

    if (*port != '\0' && port[strlen(port) - 1] == '/')
        port[strlen(port) - 1] = '\0';
    if (*port == ':' && !parse_integer(port + 1, 1, 65535, &number, problem))
        return problem_hint(problem, "a port is from 1 to 65535; put an IPv6 address in [ ].");
    if (*port != ':' && (*port != '\0' || spec->kind != LINK_TCP)) {
        problem_set(problem, "the link needs a host and a port");
        return problem_hint(problem, EXAMPLES);
    }
    *end = '\0';
    for (char *at = host; *at != '\0'; at++)
        *at = (char)(*at >= 'A' && *at <= 'Z' ? *at - 'A' + 'a' : *at);
    spec->port = (uint16_t)number;
    if (*host != '\0' && host[strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789.-_:%")] == '\0' &&
        text_copy(spec->host, sizeof spec->host, host))
        return true;
    problem_set(problem, "\"%s\" is not a host name or address", host);
    return problem_hint(problem, EXAMPLES);
}

static bool read_place(char *text, struct link_spec *spec, struct problem *problem)
{
    if (spec->kind != LINK_RTU)
        return read_host_and_port(text, spec, problem);
    if (*text == '/' && text_copy(spec->host, sizeof spec->host, text))
        return true;
    problem_set(problem, "\"%s\" is not the full path of a serial port", text);
    return problem_hint(problem, "a path makes three slashes: rtu:///dev/ttyUSB0. For a serial "
                                 "server on the network, write rtu+tcp://HOST:PORT.");
}

bool link_spec_parse(const char *text, struct link_spec *spec, struct problem *problem)
{
    char copy[1024];
    char *rest = text_copy(copy, sizeof copy, text) ? strstr(copy, "://") : NULL;

    *spec = (struct link_spec){0};
    for (size_t i = 0; i < SETTING_COUNT; i++)
        spec->settings[i] = UNSET;
    if (rest == NULL) {
        problem_set(problem, "\"%.200s\" is not a link", text);
        return problem_hint(problem, EXAMPLES);
    }
    *rest = '\0';
    rest += strlen("://");

    int kind = keyword_find(copy, schemes, COUNT_OF(schemes), "kind of link", problem);

    if (kind < 0)
        return false;
    spec->kind = (enum link_kind)kind;
    if (!read_place(strsep(&rest, "?"), spec, problem))
        return false;
    while (rest != NULL && *rest != '\0')
        if (!read_setting(strsep(&rest, "&"), spec, problem))
            return false;
    if (spec->kind == LINK_DIAL_IN && spec->modem_id_size == 0) {
        problem_set(problem, "a dial-in link needs the name that its modem sends");
        return problem_hint(problem, "add it like ?id=LOGIN:1001, with %%XX for any other byte.");
    }
    return true;
}

static void add_place(const struct link_spec *spec, enum link_kind kind, struct buffer *out)
{
    buffer_printf(out, kind != LINK_RTU && strchr(spec->host, ':') ? "%s://[%s]" : "%s://%s",
                  schemes[kind], spec->host);
    if (kind != LINK_RTU)
        buffer_printf(out, ":%d", spec->port);
    if (kind == LINK_DIAL_IN)
        buffer_add_text(out, "?id=");
    for (size_t i = 0; i < spec->modem_id_size; i++) {
        uint8_t byte = spec->modem_id[i];
        bool plain = byte > ' ' && byte < 0x7F && byte != '%' && byte != '&';

        buffer_printf(out, plain ? "%c" : "%%%02X", byte);
    }
}

void link_spec_add_endpoint(const struct link_spec *spec, struct buffer *out)
{
    add_place(spec, spec->kind == LINK_RTU_TCP ? LINK_TCP : spec->kind, out);
}

void link_spec_add_standard_form(const struct link_spec *spec, struct buffer *out)
{
    char joint = spec->kind == LINK_DIAL_IN ? '&' : '?';

    add_place(spec, spec->kind, out);
    for (size_t i = 0; i < SETTING_COUNT; i++) {
        const struct setting *setting = &settings[i];
        int64_t value = spec->settings[i];

        if (i == SETTING_BAUD && spec->kind == LINK_RTU)
            value = link_spec_baud(spec);
        if (value == UNSET || value == setting->usual)
            continue;
        buffer_printf(out, "%c%s=", joint, setting->name);
        joint = '&';
        if (setting->type == CHOICE)
            buffer_add_text(out, setting->choices[value]);
        else if (setting->type == DURATION)
            buffer_add_text(out, duration_format(value).text);
        else if (i == SETTING_REPLY_UNIT && value == REPLY_UNIT_ANY)
            buffer_add_text(out, "any");
        else
            buffer_printf(out, "%lld", (long long)value);
    }
}

enum framing link_spec_framing(const struct link_spec *spec)
{
    bool tcp = spec->kind == LINK_TCP || spec->settings[SETTING_FRAMING] == FRAMING_TCP;

    return tcp ? FRAMING_TCP : FRAMING_RTU;
}

int link_spec_baud(const struct link_spec *spec)
{
    return (int)setting_or(spec->settings[SETTING_BAUD], DEFAULT_BAUD);
}

int64_t link_spec_wire_time(const struct link_spec *spec, size_t count)
{
    int64_t bits = 9 + (setting_or(spec->settings[SETTING_PARITY], 0) != 0) +
                   setting_or(spec->settings[SETTING_STOP], 1);

    if (link_spec_framing(spec) == FRAMING_TCP && spec->settings[SETTING_BAUD] == UNSET)
        return 0;
    return ((int64_t)count * bits * SECOND + link_spec_baud(spec) - 1) / link_spec_baud(spec);
}

int64_t link_spec_silence(const struct link_spec *spec)
{
    if (link_spec_framing(spec) == FRAMING_TCP)
        return 0;
    return GREATER(link_spec_wire_time(spec, SILENT_CHARACTERS), SHORTEST_SILENCE);
}
