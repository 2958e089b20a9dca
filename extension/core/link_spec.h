/* A link as the fleet writes it, such as rtu:///dev/ttyUSB0?baud=9600. See docs/fleet.md. */
#ifndef CORE_LINK_SPEC_H
#define CORE_LINK_SPEC_H

#include "core/memory.h"
#include "core/modbus.h"
#include "core/problem.h"

#define MODEM_ID_MAX 80
#define UNSET INT64_MIN

enum link_kind {
    LINK_TCP,
    LINK_RTU,
    LINK_RTU_TCP,
    LINK_DIAL_IN
};

/* What may follow the question mark. Those from SETTING_TIMEOUT on can also be set per device. */
enum link_setting {
    SETTING_BAUD,
    SETTING_PARITY, /* an index into "NEO" */
    SETTING_STOP,
    SETTING_RS485,
    SETTING_RTS,     /* none, up, down */
    SETTING_FRAMING, /* enum framing */
    SETTING_MODE,    /* 0 polls, 1 only listens */
    SETTING_TIMEOUT,
    SETTING_RETRIES,
    SETTING_GAP,
    SETTING_CONNECT_DELAY,
    SETTING_MAX_REGISTERS,
    SETTING_REPLY_UNIT,
    SETTING_COUNT
};

struct link_spec {
    enum link_kind kind;
    char host[256]; /* or the serial port's path */
    uint16_t port;
    uint8_t modem_id[MODEM_ID_MAX];
    size_t modem_id_size;
    int64_t settings[SETTING_COUNT]; /* UNSET where the link is silent */
};

bool link_spec_parse(const char *text, struct link_spec *spec, struct problem *problem);
bool link_setting_parse(enum link_setting setting, const char *text, int64_t *value,
                        struct problem *problem);

/* Two links with the same endpoint are one byte stream, and must have the same standard form. */
void link_spec_add_endpoint(const struct link_spec *spec, struct buffer *out);
void link_spec_add_standard_form(const struct link_spec *spec, struct buffer *out);

static inline int64_t setting_or(int64_t value, int64_t fallback)
{
    return value == UNSET ? fallback : value;
}

static inline bool link_spec_listens(const struct link_spec *spec)
{
    return spec->settings[SETTING_MODE] == 1;
}

static inline struct bytes link_spec_modem_id(const struct link_spec *spec)
{
    return (struct bytes){spec->modem_id, spec->modem_id_size};
}

enum framing link_spec_framing(const struct link_spec *spec);
int link_spec_baud(const struct link_spec *spec);

/* Microseconds that `count` characters take on the bus; 0 with TCP framing and no baud rate. */
int64_t link_spec_wire_time(const struct link_spec *spec, size_t count);

/* The silence that must come before an RTU frame. */
int64_t link_spec_silence(const struct link_spec *spec);

#endif
