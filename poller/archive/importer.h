/* Takes archive files into the database. */
#ifndef ARCHIVE_IMPORTER_H
#define ARCHIVE_IMPORTER_H

#include "archive/targets.h"
#include "base/input.h"

struct import_counts {
    int64_t frames;
    struct parcel_counts parcels;
    int64_t damaged;
    int64_t unpaired;
    int64_t without_device;
    int64_t left_out;
};

/* Set the first four members, of `reading` only the user's options, and zero the rest. */
struct importer {
    struct reading reading;
    struct targets targets;
    const char *zone; /* for times that name none, in place of the site's; may be NULL */
    int64_t interval; /* between the polls of a log without times */

    struct courier *courier;
    struct parcel parcel;
    struct input *input;
    struct import_counts counts; /* of the last file */
    bool database_failed;
    int64_t progress_shown_at;
};

/* Stores all that it can of one file, and prints any problem. */
enum exit_code importer_take_file(struct importer *importer, const char *path);
void importer_free(struct importer *importer);

#endif
