/* (raw + offset) * scale in decimal arithmetic, so that 274 * 0.1 is the double nearest 27.4. */
#ifndef CORE_SCALING_H
#define CORE_SCALING_H

#include <stdbool.h>
#include <stdint.h>

struct scaling {
    double scale;
    double offset;
    /* For a whole raw of up to 32 bits the value is (raw * times + plus) / over, if over > 0. */
    int64_t times;
    int64_t plus;
    double over;
};

struct scaling scaling_prepare(double scale, double offset);
double scaling_apply(const struct scaling *scaling, double raw);

static inline double scaling_apply_32(const struct scaling *scaling, int64_t raw)
{
    if (scaling->over > 0)
        return (double)(raw * scaling->times + scaling->plus) / scaling->over;
    return scaling_apply(scaling, (double)raw);
}

static inline bool scaling_is_identity(const struct scaling *scaling)
{
    return scaling->scale == 1 && scaling->offset == 0;
}

/* The double with the shortest decimal form that is still this float: 3.141593, not 3.14159297. */
double widen_float(float value);

#endif
