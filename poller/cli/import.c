#include "archive/importer.h"
#include "cli/commands.h"
#include "cli/table.h"
#include "core/link_spec.h"

static void print_summary(struct printer *table, const struct importer *importer, const char *path)
{
    static const char *const names[] = {"frames",   "stored",        "already_present",
                                        "damaged",  "unpaired",      "without_device",
                                        "left_out", "not_understood"};
    const struct import_counts *counts = &importer->counts;
    long long numbers[] = {counts->frames,          counts->parcels.stored,
                           counts->parcels.present, counts->damaged,
                           counts->unpaired,        counts->without_device,
                           counts->left_out,        importer->reading.not_understood};
    struct integer_text texts[COUNT_OF(names)];
    const char *cells[COUNT_OF(names) + 1] = {path};

    if (table->format == FORMAT_TABLE) {
        printf("%s: %lld frames: %lld stored, %lld already present; %lld damaged, %lld unpaired",
               path, numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]);
        if (numbers[5] > 0)
            printf("; %lld not stored for want of a device", numbers[5]);
        if (numbers[6] > 0)
            printf("; %lld left out as asked", numbers[6]);
        printf("; %lld %s not understood\n", numbers[7],
               strcmp(importer->reading.format, "capture") == 0 ? "packets" : "lines");
        return;
    }
    for (size_t i = table->column_count; i < COUNT_OF(cells); i++)
        table_add_column(table, i == 0 ? "file" : names[i - 1], i == 0 ? CELL_TEXT : CELL_NUMBER);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        texts[i] = integer_text(numbers[i]);
        cells[i + 1] = texts[i].text;
    }
    table_add_row(table, cells);
}

static bool read_link(const struct invocation *invocation, struct buffer *endpoint)
{
    const char *link = option_value(invocation, OPT_LINK);
    struct link_spec spec;
    struct problem problem;

    if (link != NULL && !link_spec_parse(link, &spec, &problem))
        return !option_refuse(invocation, OPT_LINK, &problem);
    if (link != NULL)
        link_spec_add_endpoint(&spec, endpoint);
    return true;
}

static bool read_options(struct invocation *invocation, struct importer *importer,
                         struct buffer *endpoint)
{
    static const char *const orders[] = {"dmy", "mdy"};
    int order = -1;
    int64_t unit = -1;

    importer->interval = SECOND;
    if (!read_link(invocation, endpoint) || !option_integer(invocation, OPT_UNIT, 0, 255, &unit) ||
        !option_choice(invocation, OPT_DATE_ORDER, orders, COUNT_OF(orders), &order) ||
        !option_duration(invocation, OPT_INTERVAL, MILLISECOND, DAY, &importer->interval) ||
        !option_timestamp(invocation, OPT_START, &importer->reading.start) ||
        !option_zone(invocation, &importer->zone))
        return false;
    importer->reading.encoding = option_value(invocation, OPT_ENCODING);
    importer->reading.date_order = (enum date_order)(order + 1);
    importer->reading.has_start = option_value(invocation, OPT_START) != NULL;
    importer->targets.db = &invocation->db;
    importer->targets.options = (struct target_options){
        option_value(invocation, OPT_DEVICE), option_value(invocation, OPT_PROFILE),
        option_value(invocation, OPT_SITE), endpoint->size > 0 ? buffer_text(endpoint) : NULL,
        (int)unit};
    return true;
}

/* A database with no poller would otherwise never get its summaries. */
static void summarise(struct db *db)
{
    static const char call[] = "CALL fleetlog._summarise()";
    struct db second;

    db_init(&second, db->conninfo, true);

    bool shared = db_connect(&second) && PQsendQuery(second.connection, call);

    if (!db_execute(db, call))
        log_warning("the frames are stored, and summarising them failed: %s", db->problem.message);
    /* Whatever the second one leaves undone stays pending, and reports still include it. */
    if (shared)
        PQclear(PQgetResult(second.connection));
    db_close(&second);
}

static enum exit_code import_files(struct invocation *invocation, struct importer *importer,
                                   struct printer *table)
{
    enum exit_code worst = EXIT_OK;
    bool stored = false;

    invocation->db.writes = true;
    if (!db_open(&invocation->db))
        return db_report(&invocation->db);
    for (size_t i = 0; i < invocation->argument_count && worst != EXIT_FAILED; i++) {
        enum exit_code code = importer_take_file(importer, invocation->arguments[i]);

        if (code == EXIT_OK || importer->counts.frames > 0 || importer->reading.incomplete)
            print_summary(table, importer, invocation->arguments[i]);
        stored |= importer->counts.parcels.stored > 0;
        worst = code == EXIT_OK ? worst : code;
    }
    if (table->column_count > 0)
        table_finish(table);
    if (stored && worst != EXIT_FAILED)
        summarise(&invocation->db);
    return worst;
}

static enum exit_code run(struct invocation *invocation)
{
    struct importer importer = {0};
    struct buffer endpoint = {0};
    struct printer table;
    enum exit_code code =
        table_for(invocation, &table) && read_options(invocation, &importer, &endpoint)
            ? import_files(invocation, &importer, &table)
            : EXIT_BAD_INPUT;

    importer_free(&importer);
    buffer_free(&endpoint);
    return code;
}

const struct command import_command = {
    .name = "import",
    .arguments = "FILE...",
    .fewest_arguments = 1,
    .most_arguments = SIZE_MAX,
    .summary = "Store the frames in exchange files, captures and logs",
    .details = "The content tells the format: exchange CSV, pcap, pcapng or a tool's log, also "
               "packed with\n"
               "gzip or zstd. \"-\" is standard input. Importing a file again adds no duplicate.\n",
    .options = {{OPT_DEVICE, "give all frames to this device"},
                {OPT_PROFILE, "create devices that are new, with this profile"},
                {OPT_SITE, "and at this site (\"Archive\")"},
                {OPT_UNIT, "only the frames of this unit id"},
                {.id = OPT_LINK},
                {.id = OPT_START},
                {.id = OPT_INTERVAL},
                {.id = OPT_TIME_ZONE},
                {.id = OPT_DATE_ORDER},
                {.id = OPT_ENCODING},
                {.id = OPT_FORMAT},
                {.id = OPT_DATABASE}},
    .run = run,
};
