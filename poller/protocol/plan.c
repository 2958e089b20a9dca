#include "protocol/plan.h"

#include <stdlib.h>

#define COST_OF_A_READ INT64_C(100000000) /* more than all bytes of any plan */

static int compare_points(const void *left, const void *right)
{
    const struct point *a = *(const struct point *const *)left;
    const struct point *b = *(const struct point *const *)right;

    if (a->every != b->every)
        return a->every < b->every ? -1 : 1;
    if (a->table != b->table)
        return (int)a->table - (int)b->table;
    return a->address != b->address ? a->address - b->address : b->span - a->span;
}

static unsigned end_of(const struct point *point)
{
    return (unsigned)point->address + point->span;
}

static struct read read_of(const struct plan *plan, size_t first, size_t count)
{
    const struct point *start = plan->points[first];
    unsigned end = 0;

    for (size_t i = first; i < first + count; i++)
        end = GREATER(end, end_of(plan->points[i]));
    return (struct read){start->table, start->address, (uint16_t)(end - start->address),
                         start->every, first,          count};
}

/* The first address that a read from this point must not reach. */
static unsigned limit_from(const struct profile *profile, const struct point *point,
                           unsigned max_registers)
{
    unsigned most = point->table <= TABLE_DISCRETE ? profile->max_bits
                                                   : LESSER(max_registers, profile->max_registers);
    unsigned limit = point->address + GREATER(most, point->span);

    for (size_t i = 0; i < profile->forbidden_count; i++) {
        const struct point *never = &profile->forbidden[i];

        if (never->table == point->table && never->address > point->address)
            limit = LESSER(limit, never->address);
    }
    return limit;
}

static bool is_covered(const struct plan *plan, const struct point *point)
{
    for (size_t i = 0; i < plan->read_count; i++) {
        const struct read *read = &plan->reads[i];

        if (read->table == point->table && read->address <= point->address &&
            end_of(point) <= (unsigned)read->address + read->count)
            return true;
    }
    return false;
}

struct choice {
    int64_t cost; /* of reading everything from this point on */
    size_t taken; /* points in the first read */
};

static struct choice choose(const struct profile *profile, unsigned max_registers,
                            const struct point **points, size_t count, const struct choice *later)
{
    unsigned limit = limit_from(profile, points[0], max_registers);
    unsigned end = points[0]->address;
    struct choice best = {INT64_MAX, 1};

    for (size_t i = 0; i < count && points[i]->table == points[0]->table; i++) {
        if (end_of(points[i]) > limit || points[i]->address > end + profile->max_gap)
            break;
        end = GREATER(end, end_of(points[i]));

        int64_t cost = COST_OF_A_READ + later[i].cost +
                       (int64_t)data_size(points[0]->table, end - points[0]->address);

        if (cost <= best.cost)
            best = (struct choice){cost, i + 1};
    }
    return best;
}

static void plan_group(struct plan *plan, const struct profile *profile, unsigned max_registers,
                       size_t first, size_t count)
{
    struct choice *choices = memory_zeroed(count + 1, sizeof *choices);

    for (size_t i = count; i-- > 0;)
        choices[i] =
            choose(profile, max_registers, plan->points + first + i, count - i, choices + i + 1);
    for (size_t i = 0; i < count; i += choices[i].taken) {
        struct read read = read_of(plan, first + i, choices[i].taken);
        bool needed = false;

        /* A slow point may come along with a faster read anyway. */
        for (size_t j = 0; j < read.point_count; j++)
            needed |= read.every == 0 || !is_covered(plan, plan->points[read.first_point + j]);
        if (needed)
            *APPEND(plan->reads, plan->read_count) = read;
    }
    free(choices);
}

struct plan plan_make(const struct profile *profile, unsigned max_registers)
{
    size_t count = profile->point_count;
    struct plan plan = {.points = memory_zeroed(count, sizeof(struct point *))};

    for (size_t i = 0; i < count; i++)
        plan.points[i] = &profile->points[i];
    qsort(plan.points, count, sizeof(struct point *), compare_points);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && plan.points[end]->every == plan.points[first]->every)
            end++;
        plan_group(&plan, profile, max_registers, first, end - first);
    }
    return plan;
}

void plan_free(struct plan *plan)
{
    free(plan->points);
    free(plan->reads);
}

bool plan_split(const struct plan *plan, struct read whole, struct read halves[2])
{
    const struct point **points = plan->points + whole.first_point;
    unsigned end = end_of(points[0]);
    size_t cut = 0;
    long best = 0;

    for (size_t i = 1; i < whole.point_count; end = GREATER(end, end_of(points[i])), i++) {
        long off_centre = labs(2L * (points[i]->address - whole.address) - whole.count);
        long score = ((long)points[i]->address - (long)end) * 2 * READ_BITS_MAX - off_centre;

        if (end_of(points[i]) > end && (cut == 0 || score > best)) {
            cut = i;
            best = score;
        }
    }
    if (cut == 0)
        return false;
    halves[0] = read_of(plan, whole.first_point, cut);
    halves[1] = read_of(plan, whole.first_point + cut, whole.point_count - cut);
    return true;
}
