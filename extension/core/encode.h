/* The reverse of value.h: a value as the registers that hold it. */
#ifndef CORE_ENCODE_H
#define CORE_ENCODE_H

#include "core/value.h"

/*
 * Each sets the point's own bits in `registers`, which has point->span of them. A number is
 * rounded to the nearest that the point can hold; false if it is beyond the type's range.
 */
bool encode_number(const struct point *point, double number, uint16_t *registers);
bool encode_text(const struct point *point, const char *text, uint16_t *registers);
void encode_time(const struct point *point, const struct civil_time *time, uint16_t *registers);

#endif
