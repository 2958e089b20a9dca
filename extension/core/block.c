#include "core/block.h"

static bool is_zero_error(const struct profile *profile, const struct block *block)
{
    if (profile == NULL || profile->zero_point == NULL || !block_covers(block, profile->zero_point))
        return false;
    for (size_t i = 0; i < data_size(block->table, block->count); i++)
        if (block->data[i] != 0)
            return false;
    return true;
}

static enum outcome accept_read(const struct profile *profile, const struct request *read,
                                struct bytes data, struct block *block)
{
    *block = (struct block){(enum table)read->function, read->address, read->count, data.data};
    if (!is_zero_error(profile, block))
        return OUTCOME_OK;
    block->count = 0;
    return OUTCOME_ZERO_REPLY;
}

enum outcome block_of_exchange(const struct profile *profile, const struct request *request,
                               struct bytes reply, int reply_unit, struct block *block)
{
    struct reply_rules rules = {profile != NULL && profile->wide_count, reply_unit};
    struct bytes data;
    enum outcome outcome = reply_judge(request, reply, rules, &data);

    *block = (struct block){0};
    if (outcome != OUTCOME_OK)
        return outcome;
    if (function_reads(request->function))
        return accept_read(profile, request, data, block);
    if (request->function == WRITE_REGISTERS && profile != NULL && profile->writes_are_readings)
        *block = block_of_write(request);
    return OUTCOME_OK;
}

static enum outcome judge_record(const struct profile *profile, const struct record *record,
                                 struct block *block)
{
    const struct frame *frame = &record->frame;
    struct request request;

    *block = (struct block){0};
    if (record->is_short)
        return record_intact(record) ? accept_read(profile, &record->read, record->data, block)
                                     : OUTCOME_BAD_CRC;
    if (frame->outcome != OUTCOME_OK && frame->outcome != OUTCOME_ZERO_REPLY &&
        frame->outcome != OUTCOME_BAD_LENGTH)
        return frame->outcome;
    if (!request_parse(frame->framing, frame->request, &request))
        return OUTCOME_BAD_REQUEST;
    /* Whoever stored the frame knew the device's reply_unit setting, and checked the unit id. */
    return block_of_exchange(profile, &request, frame->response, REPLY_UNIT_ANY, block);
}

enum outcome block_of_record(const struct profile *profile, const struct record *record,
                             struct block *block)
{
    enum outcome outcome = judge_record(profile, record, block);

    block->offset = record->frame.offset;
    return outcome;
}

struct block block_of_write(const struct request *request)
{
    static const uint8_t coil_states[] = {0, 1};
    struct block block = {function_moves_bits(request->function) ? TABLE_COIL : TABLE_HOLDING,
                          request->address, request->count, request->written.data};

    if (!function_writes(request->function))
        return (struct block){0};
    if (request->function == WRITE_COIL) {
        uint16_t value = get_be16(request->written.data);

        /* The standard's "on" is FF00, and some devices document it byte-swapped. */
        if (value != 0 && value != 0xFF00 && value != 0x00FF)
            return (struct block){0};
        block.data = &coil_states[value != 0];
    }
    return block;
}

const struct point *command_of_write(const struct profile *profile, const struct request *request)
{
    struct block block = block_of_write(request);

    for (size_t i = 0; i < profile->command_count && block.count == 1; i++) {
        const struct point *command = &profile->commands[i];

        if (block_covers(&block, command) &&
            (block.table == TABLE_COIL ? (block.data[0] & 1) == (command->value != 0)
                                       : get_be16(block.data) == command->value))
            return command;
    }
    return NULL;
}
