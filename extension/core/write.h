/* A command or a new value of a setting, checked against its profile. */
#ifndef CORE_WRITE_H
#define CORE_WRITE_H

#include "core/block.h"

struct write {
    const struct profile *profile;
    const struct point *point;
    double number; /* of a numeric setting */
    uint16_t values[READ_REGISTERS_MAX];
};

/* `value` is NULL for a command, and else a number, a label or a text. */
bool write_prepare(const struct profile *profile, unsigned unit, const char *name,
                   const char *value, struct write *write, struct problem *problem);

/* Whether it changes the unit id or the baud rate, after which the device is out of reach. */
bool write_moves_device(const struct write *write);

/* One, or one for each register where the device has no function 10H. */
unsigned write_request_count(const struct write *write);

/* Fills in the rest of `request`, whose framing, transaction and unit are set. `coil_on` may be 0.
 */
size_t write_build(const struct write *write, unsigned index, uint16_t coil_on,
                   struct request *request, uint8_t frame[FRAME_MAX]);

enum verdict_of_values {
    VALUES_AGREE,
    VALUES_DISAGREE,
    VALUES_MISSING
};

/* Holds the new value against the settings that it must stay above or below. */
enum verdict_of_values write_check_rules(const struct write *write, const struct block *blocks,
                                         size_t count, struct problem *problem);

bool write_can_be_confirmed(const struct write *write);
/* Whether readings from after the write show that it took effect. */
enum verdict_of_values write_check_effect(const struct write *write, const struct block *blocks,
                                          size_t count, struct problem *problem);

#endif
