/* A device model as data. docs/profiles.md describes the file. */
#ifndef CORE_PROFILE_H
#define CORE_PROFILE_H

#include "core/lines.h"
#include "core/modbus.h"
#include "core/scaling.h"

#define PROFILE_ROWS_MAX 10000
#define POINT_NAME_MAX 58 /* with "_code" after it, the longest name that PostgreSQL keeps */
#define NO_DATA_MAX 8

enum point_kind {
    KIND_BOOL,
    KIND_UNSIGNED,
    KIND_SIGNED,
    KIND_BCD,
    KIND_BASE_10000,
    KIND_FLOAT,
    KIND_TEXT,
    KIND_DATE,
    KIND_DATETIME,
    KIND_COMMAND,   /* something to write, not to read */
    KIND_FORBIDDEN, /* addresses that no read may touch */
};

/* The type of a point's column in its profile's view. */
enum column_type {
    COLUMN_BOOLEAN,
    COLUMN_INTEGER,
    COLUMN_BIGINT,
    COLUMN_NUMERIC,
    COLUMN_FLOAT8,
    COLUMN_TEXT,
    COLUMN_DATE,
    COLUMN_TIMESTAMP,
};

/* Most points are one of two plain forms, which are decoded without the general rules. */
enum point_form {
    FORM_ANY,
    FORM_COIL,
    FORM_REGISTER
};

struct code_name {
    int64_t code;
    const char *name;
};

struct code_table {
    struct code_name *entries;
    size_t count;
};

/* Raw bit patterns from `first` upwards, wrapping round, so that one form serves both signs. */
struct raw_range {
    uint64_t first;
    uint64_t extent;
};

struct point {
    enum point_kind kind;
    enum point_form form;
    enum table table;
    uint16_t address;
    uint16_t span;     /* coils or registers that must come in one frame */
    uint8_t words;     /* of those, the registers of the number itself */
    uint8_t first_bit; /* the field within them */
    uint8_t bits;
    bool swap_words;
    bool swap_bytes;
    uint8_t no_data_count;
    bool has_value;
    uint64_t value; /* what makes a bool true, or what a command writes */
    struct scaling scaling;
    struct raw_range no_data[NO_DATA_MAX];
    char layout[16]; /* of a date: one of YMDhms or - for each register */

    const char *name; /* every text is empty, not NULL, when absent */
    const char *type;
    const char *role;
    const char *unit;
    const char *description;
    const char *severity;
    struct code_table labels;
    struct code_table states; /* what each code means to the simulator and the reports */
    int64_t every;            /* read no more often than this; 0 for every poll */
    bool writable;
    double least; /* these three are NAN when absent */
    double most;
    double preset;
    const char *below;   /* the setting that this one must stay below */
    const char *confirm; /* the bool that a command makes true */
    long line;
};

struct profile {
    struct point *points; /* what can be read, in the file's order */
    size_t point_count;
    struct point *commands;
    size_t command_count;
    struct point *forbidden;
    size_t forbidden_count;

    const char *description;
    const char *kind; /* genset, charger, battery, inverter or other */
    unsigned default_unit;
    unsigned broadcast_unit;
    unsigned max_registers;
    unsigned max_bits;
    unsigned max_gap;
    int64_t min_timeout;
    bool wide_count;
    bool writes_are_readings;
    bool write_multiple;            /* function 10H exists */
    bool has_master;                /* another device normally polls this one */
    const struct point *zero_point; /* an all-zero reply that covers it is an error */

    char *source; /* the file in standard form: UTF-8, commas, only the columns in use */
    char **texts; /* owns every text above */
    size_t text_count;
};

/* Reads a profile in fleetlog's format or modpoll's. Returns NULL with a problem. */
struct profile *profile_read(struct lines *lines, struct warnings warnings,
                             struct problem *problem);
struct profile *profile_parse(struct bytes text, struct warnings warnings, struct problem *problem);
void profile_free(struct profile *profile);

/* Each returns NULL if there is none. A point's role is its name unless the file gives one. */
const struct point *profile_point(const struct profile *profile, const char *name);
const struct point *profile_role(const struct profile *profile, const char *role);
const char *code_table_name(const struct code_table *table, int64_t code);

enum column_type point_column_type(const struct point *point);

extern const char *const column_type_names[];
extern const char *const table_names[4]; /* by enum table, less one */

#endif
