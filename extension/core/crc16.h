/* CRC-16/MODBUS. It goes on the wire low byte first. */
#ifndef CORE_CRC16_H
#define CORE_CRC16_H

#include "core/bytes.h"

#define CRC16_START 0xFFFF

/* The first uses carry-less multiplication where the processor has it, and else the second. */
uint16_t crc16_continue(uint16_t crc, struct bytes bytes);
uint16_t crc16_by_table(uint16_t crc, struct bytes bytes);

static inline uint16_t crc16(struct bytes bytes)
{
    return crc16_continue(CRC16_START, bytes);
}

/* Whether this can be an RTU frame: a unit, a function and the CRC of all before it. */
static inline bool crc16_ok(struct bytes frame)
{
    return frame.size >= 4 && crc16(frame) == 0;
}

/* Appends the CRC of the first `size` bytes and returns the new size. */
size_t crc16_append(uint8_t *frame, size_t size);

#endif
