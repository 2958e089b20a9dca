/* Exchange files, captures and logs. Every frame that is found can be stored and read back. */
#include "fuzz.h"

#include "archive/reader.h"

static bool take(void *context, const struct found_frame *found, struct problem *problem)
{
    struct buffer poll = {0};
    struct record record;

    poll_add(&poll, &found->frame);

    struct poll_reader reader = poll_read(buffer_bytes(&poll));

    assert(poll_next(&reader, &record) && record.frame.offset == found->frame.offset);
    assert(found->origin.unit >= -1 && found->origin.unit <= 255);
    buffer_free(&poll);
    return true;
}

static const char *zone_of(void *context, const struct origin *origin, struct problem *problem)
{
    return "UTC";
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes input = {data, size};
    struct reading reading = {take, zone_of, .has_start = true, .start = {20000 * DAY, true}};
    struct problem problem;

    archive_read(&reading, source_of_bytes(&input), input, &problem);
    return 0;
}
