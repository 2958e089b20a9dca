/* Planning reads. */
#include "protocol/plan.h"
#include "unit.h"

#define NEVER_READ 150

/* For points in order that do not overlap, taking all that fit is known to be best. */
static size_t fewest_reads(const struct profile *profile, unsigned cap)
{
    size_t reads = 0;
    unsigned limit = 0;

    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];

        if (point->address + point->span > limit) {
            reads++;
            limit = point->address + cap;
            limit = point->address < NEVER_READ ? LESSER(limit, NEVER_READ) : limit;
        }
    }
    return reads;
}

static struct profile *random_profile(void)
{
    struct buffer text = {0};

    buffer_printf(&text, "name,table,address,type\nhole,holding,%d,never_read\n", NEVER_READ);
    for (unsigned address = random_below(9), words; address < 400;
         address += words + random_below(3) * random_below(25)) {
        words = 1 + random_below(4);
        if (address > NEVER_READ || address + words <= NEVER_READ)
            buffer_printf(&text, "p%u,holding,%u,u%u\n", address, address, words * 16);
    }

    struct profile *profile = profile_of("%s", buffer_text(&text));

    buffer_free(&text);
    return profile;
}

static size_t points_within(const struct profile *profile, struct read read)
{
    size_t count = 0;

    for (size_t i = 0; i < profile->point_count; i++)
        count += profile->points[i].address >= read.address &&
                 profile->points[i].address + profile->points[i].span <= read.address + read.count;
    return count;
}

static void plans_are_shortest_and_keep_every_value_whole(void **state)
{
    seed(12);
    for (int i = 0; i < 500; i++) {
        struct profile *profile = random_profile();
        unsigned cap = 4 + random_below(122);
        struct plan plan = plan_make(profile, cap);
        size_t covered = 0;

        assert_int_equal(plan.read_count, fewest_reads(profile, cap));
        for (size_t j = 0; j < plan.read_count; j++) {
            struct read read = plan.reads[j];
            struct read halves[2];
            size_t within = points_within(profile, read);

            assert_true(read.count <= cap &&
                        (read.address > NEVER_READ || read.address + read.count <= NEVER_READ));
            assert_int_equal(plan_split(&plan, read, halves), within > 1);
            if (within > 1)
                assert_int_equal(
                    points_within(profile, halves[0]) + points_within(profile, halves[1]), within);
            covered += within;
        }
        assert_int_equal(covered, profile->point_count);
        plan_free(&plan);
        profile_free(profile);
    }
}

SUITE(planning, cmocka_unit_test(plans_are_shortest_and_keep_every_value_whole));
