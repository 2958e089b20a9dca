/* Rows whose table is "option": facts about the whole device. */
#include "core/parse.h"
#include "core/profile_builder.h"
#include "core/text.h"

enum option {
    OPTION_DESCRIPTION,
    OPTION_KIND,
    OPTION_DEFAULT_UNIT,
    OPTION_BROADCAST_UNIT,
    OPTION_MAX_REGISTERS,
    OPTION_MAX_BITS,
    OPTION_MAX_GAP,
    OPTION_MIN_TIMEOUT,
    OPTION_WIDE_COUNT,
    OPTION_WRITES_ARE_READINGS,
    OPTION_WRITE_MULTIPLE,
    OPTION_HAS_MASTER,
    OPTION_ZERO_IS_ERROR,
};

static const char *const option_names[] = {
    "description",    "kind",       "default_unit",  "broadcast_unit", "max_registers",
    "max_bits",       "max_gap",    "min_timeout",   "wide_count",     "writes_are_readings",
    "write_multiple", "has_master", "zero_is_error",
};

static bool read_count(const char *text, int least, int most, unsigned *count,
                       struct problem *problem)
{
    int64_t value;

    if (!parse_integer(text, least, most, &value, problem))
        return false;
    *count = (unsigned)value;
    return true;
}

static bool read_kind(struct profile *profile, const char *text, struct problem *problem)
{
    static const char *const kinds[] = {"genset", "charger", "battery", "inverter", "other"};
    int kind = keyword_find(text, kinds, COUNT_OF(kinds), "kind of device", problem);

    profile->kind = kind < 0 ? NULL : kinds[kind];
    return kind >= 0;
}

static bool set_option(struct profile *profile, enum option option, const char *text,
                       struct problem *problem)
{
    switch (option) {
    case OPTION_DESCRIPTION:
        profile->description = text;
        return true;
    case OPTION_KIND:
        return read_kind(profile, text, problem);
    case OPTION_DEFAULT_UNIT:
        return read_count(text, 0, 255, &profile->default_unit, problem);
    case OPTION_BROADCAST_UNIT:
        return read_count(text, 0, 255, &profile->broadcast_unit, problem);
    case OPTION_MAX_REGISTERS:
        return read_count(text, 1, READ_REGISTERS_MAX, &profile->max_registers, problem);
    case OPTION_MAX_BITS:
        return read_count(text, 1, READ_BITS_MAX, &profile->max_bits, problem);
    case OPTION_MAX_GAP:
        return read_count(text, 0, READ_BITS_MAX, &profile->max_gap, problem);
    case OPTION_MIN_TIMEOUT:
        return parse_duration(text, 0, MINUTE, &profile->min_timeout, problem);
    case OPTION_WIDE_COUNT:
        return parse_boolean(text, &profile->wide_count, problem);
    case OPTION_WRITES_ARE_READINGS:
        return parse_boolean(text, &profile->writes_are_readings, problem);
    case OPTION_WRITE_MULTIPLE:
        return parse_boolean(text, &profile->write_multiple, problem);
    case OPTION_HAS_MASTER:
        return parse_boolean(text, &profile->has_master, problem);
    default:
        return true;
    }
}

bool profile_read_option(struct profile_builder *builder, const struct profile_row *row,
                         struct problem *problem)
{
    int option = keyword_find(row->cells[CELL_NAME], option_names, COUNT_OF(option_names), "option",
                              problem);

    if (option < 0)
        return row_blame(row, CELL_NAME, problem);
    /* It names a point, which may stand further down. */
    if (option == OPTION_ZERO_IS_ERROR)
        builder->zero_option = *row;
    return set_option(builder->profile, (enum option)option, row->cells[CELL_VALUE], problem) ||
           row_blame(row, CELL_VALUE, problem);
}
