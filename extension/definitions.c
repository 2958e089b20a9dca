/* Profiles and links for SQL, read by the same code as in the program. */
#include "glue.h"

#include "core/link_spec.h"
#include "core/profile.h"
#include "core/text.h"

static void release_profile(void *profile)
{
    profile_free(profile);
}

static void keep_warning(void *context, const struct problem *warning)
{
    buffer_add(context, (struct bytes){(const uint8 *)warning, sizeof *warning});
}

/* The profile lives as long as the current memory context, so an error cannot leak it. */
static const struct profile *parse_argument(FunctionCallInfo fcinfo, bool warn)
{
    MemoryContextCallback *release = palloc(sizeof *release);
    struct bytes source = ARG_BYTES(0);
    struct buffer warnings = {0};
    struct problem problem;
    struct profile *profile =
        profile_parse(source, (struct warnings){warn ? keep_warning : NULL, &warnings}, &problem);

    *release = (MemoryContextCallback){.func = release_profile, .arg = profile};
    MemoryContextRegisterResetCallback(CurrentMemoryContext, release);
    for (size_t at = 0; at < warnings.size; at += sizeof problem)
        warn_of_problem((const struct problem *)(warnings.data + at));
    buffer_free(&warnings);
    if (profile == NULL)
        raise_problem(&problem);
    return profile;
}

SQL_FUNCTION(fleetlog_profile_summary)
{
    const struct profile *profile = parse_argument(fcinfo, PG_GETARG_BOOL(1));
    struct rows rows;

    rows_begin(&rows, fcinfo);
    rows_put_text(&rows, profile->source);
    rows_put_text(&rows, profile->kind);
    rows_put_text(&rows, profile->description);
    rows_put(&rows, true, Int32GetDatum((int32)profile->default_unit));
    rows_end_row(&rows);
    return 0;
}

static void put_point(struct rows *rows, const struct point *point, size_t position)
{
    bool is_command = point->kind == KIND_COMMAND;

    rows_put(rows, true, Int32GetDatum((int32)position));
    rows_put_text(rows, point->name);
    rows_put_text(rows, table_names[point->table - 1]);
    rows_put(rows, true, Int32GetDatum(point->address));
    rows_put(rows, true, Int32GetDatum(point->span));
    rows_put_text(rows, point->type);
    rows_put_number(rows, point->scaling.scale);
    rows_put_number(rows, point->scaling.offset);
    rows_put_text(rows, point->unit);
    rows_put_text(rows, point->severity);
    rows_put_text(rows, point->role);
    rows_put_text(rows, point->description);
    rows_put_text(rows, is_command ? NULL : column_type_names[point_column_type(point)]);
    rows_put(rows, true, BoolGetDatum(point->labels.count > 0));
    rows_put(rows, true, BoolGetDatum(point->writable));
    rows_put_number(rows, point->least);
    rows_put_number(rows, point->most);
    rows_end_row(rows);
}

SQL_FUNCTION(fleetlog_profile_points)
{
    const struct profile *profile = parse_argument(fcinfo, false);
    struct rows rows;

    rows_begin(&rows, fcinfo);
    for (size_t i = 0; i < profile->point_count; i++)
        put_point(&rows, &profile->points[i], i + 1);
    for (size_t i = 0; i < profile->command_count; i++)
        put_point(&rows, &profile->commands[i], profile->point_count + i + 1);
    return 0;
}

SQL_FUNCTION(fleetlog_profile_labels)
{
    const struct profile *profile = parse_argument(fcinfo, false);
    struct rows rows;

    rows_begin(&rows, fcinfo);
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];

        for (size_t j = 0; j < point->labels.count; j++) {
            rows_put_text(&rows, point->name);
            rows_put(&rows, true, Int64GetDatum(point->labels.entries[j].code));
            rows_put_text(&rows, point->labels.entries[j].name);
            rows_end_row(&rows);
        }
    }
    return 0;
}

static struct link_spec link_argument(FunctionCallInfo fcinfo)
{
    struct link_spec spec;
    struct problem problem;

    if (!link_spec_parse(ARG_CSTRING(0), &spec, &problem))
        raise_problem(&problem);
    return spec;
}

SQL_FUNCTION(fleetlog_link_endpoint)
{
    struct link_spec spec = link_argument(fcinfo);
    struct buffer text = {0};

    link_spec_add_endpoint(&spec, &text);
    return datum_of_buffer(&text);
}

SQL_FUNCTION(fleetlog_link_standard_form)
{
    struct link_spec spec = link_argument(fcinfo);
    struct buffer text = {0};

    link_spec_add_standard_form(&spec, &text);
    return datum_of_buffer(&text);
}

SQL_FUNCTION(fleetlog_is_plain_name)
{
    PG_RETURN_BOOL(is_plain_name(ARG_BYTES(0)));
}
