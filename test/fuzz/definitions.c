/* Profile files, fleet files and links. What is accepted reads back the same from its standard
 * form. */
#include "fuzz.h"

#include "fleet/fleet.h"

static void try_profile(struct bytes input)
{
    struct problem problem;
    struct profile *profile = profile_parse(input, (struct warnings){0}, &problem);

    if (profile == NULL)
        return;

    struct profile *again =
        profile_parse(bytes_of_text(profile->source), (struct warnings){0}, &problem);
    struct plan plan = plan_make(profile, 20);

    assert(again != NULL && again->point_count == profile->point_count);
    assert(strcmp(again->source, profile->source) == 0);
    plan_free(&plan);
    profile_free(again);
    profile_free(profile);
}

static void try_fleet(struct bytes input)
{
    struct fleet *fleet = fleet_create();
    struct lines *lines = lines_open(source_of_bytes(&input), NULL);
    struct problem problem;

    fleet_add_profile_source(fleet, "p", "name,table,address,type\na,coil,0,bool", &problem);

    bool sound = fleet_read(fleet, lines, true, (struct warnings){0}, &problem);

    for (size_t i = 0; sound && i < fleet->device_count; i++) {
        struct link_spec spec;

        assert(fleet->devices[i].endpoint == NULL ||
               link_spec_parse(fleet->devices[i].cells[FLEET_LINK], &spec, &problem));
    }
    lines_close(lines);
    fleet_release(fleet);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    try_profile((struct bytes){data, size});
    try_fleet((struct bytes){data, size});
    return 0;
}
