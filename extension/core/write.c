#include "core/write.h"

#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "core/encode.h"
#include "core/parse.h"
#include "core/text.h"

#define COIL_ON 0xFF00
#define WRITE_REGISTERS_MAX 123

static const struct point *find_point(const struct profile *profile, const char *name,
                                      bool is_command, struct problem *problem)
{
    const struct point *points = is_command ? profile->commands : profile->points;
    size_t count = is_command ? profile->command_count : profile->point_count;
    struct suggestion suggestion = {.word = name};

    for (size_t i = 0; i < count; i++) {
        if (strcmp(points[i].name, name) == 0)
            return &points[i];
        suggestion_offer(&suggestion, points[i].name);
    }
    problem_set(problem, "its profile has no %s \"%s\"", is_command ? "command" : "setting", name);
    if (suggestion.best != NULL)
        problem_hint(problem, "did you mean \"%s\"?", suggestion.best);
    else
        problem_hint(problem, "the view fleetlog.writable lists what each device takes.");
    return NULL;
}

static bool parse_value(const struct point *point, const char *text, double *number,
                        struct problem *problem)
{
    char *end;
    bool on;

    for (size_t i = 0; i < point->labels.count; i++) {
        if (strcasecmp(point->labels.entries[i].name, text) == 0) {
            *number = (double)point->labels.entries[i].code;
            return true;
        }
    }
    if (point->kind == KIND_BOOL) {
        if (!parse_boolean(text, &on, problem))
            return false;
        *number = on;
        return true;
    }
    *number = strtod(text, &end);
    return (end != text && *end == '\0' && isfinite(*number)) ||
           problem_set(problem, "\"%s\" is no value for %s", text, point->name);
}

static bool check_range(const struct point *point, double number, struct problem *problem)
{
    const char *space = *point->unit != '\0' ? " " : "";

    if (number < point->least || number > point->most)
        return problem_set(problem, "%.15g is out of range: %s is at %s %.15g%s%s", number,
                           point->name, number < point->least ? "least" : "most",
                           number < point->least ? point->least : point->most, space, point->unit);
    if (point->labels.count > 0 && isnan(point->least) && isnan(point->most) &&
        (fabs(number) > 1e18 || code_table_name(&point->labels, (int64_t)number) == NULL))
        return problem_set(problem, "%.15g is not one of the codes of %s", number, point->name);
    return true;
}

/* The registers as the device would give them back. */
static struct block block_of_values(const struct write *write, uint8_t *data)
{
    const struct point *point = write->point;

    for (size_t i = 0; i < point->span; i++)
        put_be16(data + 2 * i, write->values[i]);
    return (struct block){point->table, point->address, point->span, data};
}

static bool prepare_number(struct write *write, const char *text, struct problem *problem)
{
    const struct point *point = write->point;
    uint8_t data[2 * READ_REGISTERS_MAX];
    double held;

    if (!parse_value(point, text, &write->number, problem) ||
        !check_range(point, write->number, problem))
        return false;
    if (point->table == TABLE_COIL) {
        write->values[0] = write->number != 0;
        return true;
    }
    if (point->span > 1 && !write->profile->write_multiple)
        return problem_set(problem,
                           "%s takes several registers, and without function 10H the "
                           "device would hold half a number in between",
                           point->name);

    /* Past 2^53 a double no longer holds the digits that were typed. */
    bool fits = encode_number(point, write->number, write->values) &&
                (point->kind == KIND_FLOAT || fabs(write->number / point->scaling.scale) < 0x1p53);
    struct block block = block_of_values(write, data);

    if (!fits || !value_number(point, &block, &held))
        return problem_set(problem, "%s cannot hold %.15g", point->name, write->number);
    if (point->kind != KIND_FLOAT && fabs(held - write->number) > fabs(point->scaling.scale) * 1e-6)
        return problem_set(problem, "%s goes in steps of %.15g, and the nearest to %.15g is %.15g",
                           point->name, fabs(point->scaling.scale), write->number, held);
    write->number = held;
    return true;
}

static bool prepare_text(struct write *write, const char *text, struct problem *problem)
{
    for (const char *at = text; *at != '\0'; at++)
        if (*at < ' ' || *at > '~')
            return problem_set(problem, "%s takes only printable ASCII", write->point->name);
    return encode_text(write->point, text, write->values) ||
           problem_set(problem, "%s takes at most %d characters", write->point->name,
                       2 * write->point->span);
}

bool write_prepare(const struct profile *profile, unsigned unit, const char *name,
                   const char *value, struct write *write, struct problem *problem)
{
    *write = (struct write){profile, find_point(profile, name, value == NULL, problem)};
    if (write->point == NULL)
        return false;
    if (unit == 0 || unit == profile->broadcast_unit)
        return problem_set(problem,
                           "unit %u is a broadcast address, which every device on the "
                           "bus would obey",
                           unit);
    if (value == NULL) {
        write->values[0] = (uint16_t)write->point->value;
        return true;
    }
    if (!write->point->writable)
        return problem_set(problem, "%s is read-only", name);
    return (write->point->kind == KIND_TEXT ? prepare_text : prepare_number)(write, value, problem);
}

bool write_moves_device(const struct write *write)
{
    return strcmp(write->point->role, "modbus_address") == 0 ||
           strcmp(write->point->role, "baud_rate") == 0;
}

unsigned write_request_count(const struct write *write)
{
    unsigned span = write->point->span;

    return write->profile->write_multiple && span <= WRITE_REGISTERS_MAX ? 1 : span;
}

static uint16_t coil_value(uint16_t value, uint16_t coil_on)
{
    if (value == 0)
        return 0;
    if (coil_on != 0)
        return coil_on;
    return value == 1 ? COIL_ON : value;
}

size_t write_build(const struct write *write, unsigned index, uint16_t coil_on,
                   struct request *request, uint8_t frame[FRAME_MAX])
{
    const struct point *point = write->point;
    uint8_t *body = frame + body_offset(request->framing);
    size_t size = 6;

    request->address = (uint16_t)(point->address + index);
    request->count = write_request_count(write) == 1 ? point->span : 1;
    if (point->table == TABLE_COIL) {
        request->function = WRITE_COIL;
        put_be16(body + 4, coil_value(write->values[0], coil_on));
    } else if (request->count == 1) {
        request->function = WRITE_REGISTER;
        put_be16(body + 4, write->values[index]);
    } else {
        request->function = WRITE_REGISTERS;
        put_be16(body + 4, request->count);
        body[size++] = (uint8_t)(2 * request->count);
        size += (size_t)2 * block_of_values(write, body + size).count;
    }
    body[0] = request->unit;
    body[1] = request->function;
    put_be16(body + 2, request->address);
    request->written = size == 6 ? (struct bytes){body + 4, 2} : (struct bytes){body + 7, size - 7};
    return frame_finish(request, frame, size);
}

static bool read_number(const struct point *point, const struct block *blocks, size_t count,
                        double *number, struct problem *problem)
{
    const struct block *block = blocks_find(blocks, count, point);

    return (block != NULL && value_number(point, block, number)) ||
           problem_set(problem, "%s could not be read", point->name);
}

enum verdict_of_values write_check_rules(const struct write *write, const struct block *blocks,
                                         size_t count, struct problem *problem)
{
    const struct point *point = write->point;
    enum verdict_of_values verdict = VALUES_AGREE;

    for (size_t i = 0; i < write->profile->point_count && point->kind != KIND_COMMAND; i++) {
        const struct point *other = &write->profile->points[i];
        bool is_ceiling = strcmp(point->below, other->name) == 0;
        double limit = 0;

        if (!is_ceiling && strcmp(other->below, point->name) != 0)
            continue;
        if (!read_number(other, blocks, count, &limit, problem)) {
            verdict = VALUES_MISSING;
        } else if (is_ceiling ? write->number >= limit : write->number <= limit) {
            problem_set(problem, "%s must stay %s %s, which is %.15g", point->name,
                        is_ceiling ? "below" : "above", other->name, limit);
            return VALUES_DISAGREE;
        }
    }
    return verdict;
}

bool write_can_be_confirmed(const struct write *write)
{
    return write->point->kind == KIND_COMMAND ? *write->point->confirm != '\0'
                                              : !write_moves_device(write);
}

static enum verdict_of_values check_text(const struct write *write, const struct block *block,
                                         struct problem *problem)
{
    const struct point *point = write->point;
    uint8_t data[2 * READ_REGISTERS_MAX];

    if (memcmp(block_of_values(write, data).data,
               block->data + (size_t)2 * (point->address - block->address),
               (size_t)2 * point->span) == 0)
        return VALUES_AGREE;
    problem_set(problem, "%s reads back as another text", point->name);
    return VALUES_DISAGREE;
}

enum verdict_of_values write_check_effect(const struct write *write, const struct block *blocks,
                                          size_t count, struct problem *problem)
{
    bool is_command = write->point->kind == KIND_COMMAND;
    const struct point *shown =
        is_command ? profile_point(write->profile, write->point->confirm) : write->point;
    const struct block *block = blocks_find(blocks, count, shown);
    double number = 0;

    if (block != NULL && shown->kind == KIND_TEXT)
        return check_text(write, block, problem);
    if (!read_number(shown, blocks, count, &number, problem))
        return VALUES_MISSING;
    if (number == (is_command ? 1 : write->number))
        return VALUES_AGREE;
    problem_set(problem, "%s reads back as %.15g", shown->name, number);
    return VALUES_DISAGREE;
}
