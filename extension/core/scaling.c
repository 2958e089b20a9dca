#include "core/scaling.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define EXACT_LIMIT (INT64_C(1) << 53) /* doubles hold every whole number up to here */
#define PLACES_MAX 22                  /* and every power of ten up to this one */

static const double powers_of_ten[PLACES_MAX + 1] = {
    1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
};

/* digits / 10^places */
struct decimal {
    int64_t digits;
    int places;
};

static bool decimal_of(double value, struct decimal *decimal)
{
    for (int places = 0; places <= PLACES_MAX; places++) {
        double digits = rint(value * powers_of_ten[places]);

        if (!(fabs(digits) < (double)EXACT_LIMIT))
            return false;
        if (digits / powers_of_ten[places] == value) {
            *decimal = (struct decimal){(int64_t)digits, places};
            return true;
        }
    }
    return false;
}

static bool decimal_extend(struct decimal *decimal, int places)
{
    for (; decimal->places < places; decimal->places++)
        if (__builtin_mul_overflow(decimal->digits, 10, &decimal->digits))
            return false;
    return true;
}

/* Solves (raw + offset) * scale exactly, if 64 bits suffice. */
static bool decimal_solve(const struct scaling *scaling, double raw, struct decimal *result)
{
    struct decimal scale;
    struct decimal offset;

    if (!decimal_of(raw, result) || !decimal_of(scaling->scale, &scale) ||
        !decimal_of(scaling->offset, &offset) || !decimal_extend(result, offset.places) ||
        !decimal_extend(&offset, result->places))
        return false;
    result->places += scale.places;
    return !__builtin_add_overflow(result->digits, offset.digits, &result->digits) &&
           !__builtin_mul_overflow(result->digits, scale.digits, &result->digits);
}

static bool divides_exactly(struct decimal decimal)
{
    return decimal.places <= PLACES_MAX && decimal.digits < EXACT_LIMIT &&
           decimal.digits > -EXACT_LIMIT;
}

double scaling_apply(const struct scaling *scaling, double raw)
{
    struct decimal exact;
    char written[48];

    if (scaling_is_identity(scaling))
        return raw;
    if (!decimal_solve(scaling, raw, &exact))
        return (raw + scaling->offset) * scaling->scale;
    if (divides_exactly(exact))
        return (double)exact.digits / powers_of_ten[exact.places];
    snprintf(written, sizeof written, "%llde-%d", (long long)exact.digits, exact.places);
    return strtod(written, NULL);
}

struct scaling scaling_prepare(double scale, double offset)
{
    struct scaling scaling = {.scale = scale, .offset = offset};
    struct decimal lowest;
    struct decimal highest;

    /* The line through its two ends: whatever lies between them is exact if they are. */
    if (decimal_solve(&scaling, -0x1p32, &lowest) && divides_exactly(lowest) &&
        decimal_solve(&scaling, 0x1p32, &highest) && divides_exactly(highest)) {
        scaling.times = (highest.digits - lowest.digits) / (INT64_C(1) << 33);
        scaling.plus = (highest.digits + lowest.digits) / 2;
        scaling.over = powers_of_ten[highest.places];
    }
    return scaling;
}

double widen_float(float value)
{
    double wide = value;
    char written[32];

    if (fabs(wide) >= 1e-10 && fabs(wide) < 1e7) {
        for (int places = 0; places <= PLACES_MAX; places++) {
            double shorter = rint(wide * powers_of_ten[places]) / powers_of_ten[places];

            if ((float)shorter == value)
                return shorter;
        }
    }
    for (int digits = 1; digits <= 9 && wide != 0 && isfinite(wide); digits++) {
        snprintf(written, sizeof written, "%.*g", digits, wide);
        if (strtof(written, NULL) == value)
            return strtod(written, NULL);
    }
    return wide;
}
