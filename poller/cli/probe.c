#include <stdlib.h>

#include "base/loop.h"
#include "cli/commands.h"
#include "cli/offline.h"
#include "cli/table.h"
#include "core/text.h"
#include "core/value.h"
#include "schedule/engine.h"

struct probe {
    struct engine engine;
    struct buffer poll; /* all that was heard, as one */
};

static void on_poll(void *context, const struct device *device, int64_t wall, struct bytes poll)
{
    struct probe *probe = context;

    (void)device, (void)wall;
    buffer_add(&probe->poll, bytes_from(poll, probe->poll.size > 0));
}

static void on_finished(void *context)
{
    (void)context;
    uv_stop(uv_default_loop());
}

static void format_number(const struct point *point, const struct block *block, double number,
                          char text[32])
{
    int64_t raw;

    if (point->bits > 32 && scaling_is_identity(&point->scaling) && value_raw(point, block, &raw)) {
        snprintf(text, 32, point->kind == KIND_UNSIGNED ? "%llu" : "%lld", (long long)raw);
        return;
    }
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(text, 32, "%.*g", digits, number);
        if (strtod(text, NULL) == number)
            return;
    }
}

static void add_point(struct printer *table, const struct point *point, const struct block *block)
{
    char number_text[32];
    char text[VALUE_TEXT_MAX];
    const char *cells[] = {point->name, NULL, NULL, *point->unit ? point->unit : NULL};
    double number;
    int64_t code;

    if (value_number(point, block, &number)) {
        format_number(point, block, number, number_text);
        cells[1] = number_text;
    }
    if (point->labels.count > 0 && value_raw(point, block, &code)) {
        const char *label = code_table_name(&point->labels, code);

        snprintf(text, sizeof text, "Unknown (%lld)", (long long)code);
        cells[2] = label ? label : text;
    } else if (value_text(point, block, text)) {
        cells[2] = text;
    }
    table_add_row(table, cells);
}

static void print_values(struct printer *table, const struct profile *profile,
                         const struct block *blocks, size_t block_count)
{
    table_add_column(table, "point", CELL_TEXT);
    table_add_column(table, "value", CELL_NUMBER);
    table_add_column(table, "label", CELL_TEXT);
    table_add_column(table, "unit", CELL_TEXT);
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct block *block = blocks_find(blocks, block_count, &profile->points[i]);

        if (block != NULL)
            add_point(table, &profile->points[i], block);
    }
}

static void add_frame(struct printer *table, const struct frame *frame, enum outcome outcome)
{
    static const char *const names[] = {"outcome", "latency_ms", "request", "response", "stray"};
    struct buffer hex[3] = {{0}};
    char latency[32];

    for (size_t i = table->column_count; i < COUNT_OF(names); i++)
        table_add_column(table, names[i], i == 1 ? CELL_NUMBER : CELL_TEXT);
    snprintf(latency, sizeof latency, "%.3f", (double)frame->latency / MILLISECOND);
    buffer_add_hex(&hex[0], frame->request);
    buffer_add_hex(&hex[1], frame->response);
    buffer_add_hex(&hex[2], frame->stray);
    table_add_row(table, (const char *[]){outcome_names[outcome],
                                          frame->latency < 0 ? NULL : latency, buffer_text(&hex[0]),
                                          buffer_text(&hex[1]), buffer_text(&hex[2])});
    for (size_t i = 0; i < COUNT_OF(hex); i++)
        buffer_free(&hex[i]);
}

static void describe_failure(const struct frame *frame, enum outcome outcome,
                             struct problem *problem)
{
    struct request request = {0};
    int code = reply_exception_code(frame->framing, frame->response);

    if (outcome == OUTCOME_LINK_DOWN) {
        problem_set(problem, "the link is down: %.*s", (int)frame->note.size, frame->note.data);
        return;
    }
    if (request_parse(frame->framing, frame->request, &request) && function_reads(request.function))
        problem_set(problem, "reading %s %d to %d of unit %d: %s%s%s",
                    table_names[request.function - 1], request.address,
                    request.address + request.count - 1, request.unit, outcome_names[outcome],
                    code < 0 ? "" : ": ", code < 0 ? "" : exception_name(code));
    else
        problem_set(problem, "what was heard makes no reading: %s", outcome_names[outcome]);
    problem_hint(
        problem, "%s --frames shows the bytes.",
        code >= 0 && code <= EXCEPTION_ILLEGAL_VALUE ? "the profile may be wrong for this device."
        : outcome == OUTCOME_TIMEOUT || code >= EXCEPTION_GATEWAY_PATH
            ? "check the unit id, the baud rate, and whether it wants tcp:// or rtu+tcp://."
            : "check the wiring, the baud rate and the parity.");
}

static enum exit_code print_poll(struct printer *table, const struct profile *profile,
                                 struct bytes poll, bool as_frames)
{
    struct poll_reader reader = poll_read(poll);
    struct block *blocks = NULL;
    size_t block_count = 0;
    struct problem failure = {0};
    struct record record;

    while (poll_next(&reader, &record)) {
        struct frame_storage storage;
        struct frame frame = record_frame(&record, &storage);
        enum outcome outcome = block_of_record(profile, &record, APPEND(blocks, block_count));

        if (as_frames)
            add_frame(table, &frame, outcome);
        if (outcome != OUTCOME_OK && outcome != OUTCOME_RESYNC && outcome != OUTCOME_LATE)
            describe_failure(&frame, outcome, &failure);
    }

    size_t read = 0;

    for (size_t i = 0; i < profile->point_count; i++)
        read += blocks_find(blocks, block_count, &profile->points[i]) != NULL;
    if (!as_frames && read > 0)
        print_values(table, profile, blocks, block_count);
    if (table->column_count > 0)
        table_finish(table);
    free(blocks);
    if (read == profile->point_count)
        return EXIT_OK;
    if (read > 0)
        log_warning("only %zu of %zu points were read", read, profile->point_count);
    if (*failure.message == '\0' && read == 0)
        problem_set(&failure, "no master was heard reading this unit");
    return *failure.message == '\0' ? EXIT_OK : log_problem(EXIT_FAILED, NULL, &failure);
}

static enum exit_code run(struct invocation *invocation)
{
    static struct probe probe;
    struct fleet *fleet = fleet_create();
    struct named_profile *model = NULL;
    struct printer table;
    enum exit_code code = EXIT_BAD_INPUT;

    if (option_value(invocation, OPT_PROFILE) == NULL) {
        usage_error(invocation, "\"probe\" needs --profile, such as --profile hgm6100n");
    } else if (table_for(invocation, &table) && offline_add_profiles(invocation, fleet, &model) &&
               offline_add_device(fleet, model->name, invocation->arguments[0],
                                  option_value(invocation, OPT_UNIT))) {
        probe.engine = (struct engine){on_poll, on_finished, &probe, .once = true, .quiet = true};
        signal(SIGPIPE, SIG_IGN);
        engine_set_fleet(&probe.engine, fleet);
        uv_run(uv_default_loop(), UV_RUN_DEFAULT);
        code = print_poll(&table, model->profile, buffer_bytes(&probe.poll),
                          option_value(invocation, OPT_FRAMES) != NULL);
    }
    fleet_release(fleet);
    return code;
}

const struct command probe_command = {
    .name = "probe",
    .arguments = "LINK",
    .fewest_arguments = 1,
    .most_arguments = 1,
    .summary = "Read and decode one device, with no database",
    .details =
        "LINK is one of:\n\n"
        "  tcp://HOST:PORT                 Modbus TCP\n"
        "  rtu:///dev/ttyUSB0?baud=9600    RTU on a serial port\n"
        "  rtu+tcp://HOST:PORT             RTU through a serial server\n"
        "  dial-in://ADDRESS:PORT?id=NAME  wait for a modem to call\n\n"
        "Settings follow a question mark, such as ?timeout=3s&parity=even or ?mode=listen.\n",
    .options = {{.id = OPT_PROFILE},
                {.id = OPT_UNIT},
                {.id = OPT_FRAMES},
                {.id = OPT_FORMAT},
                {.id = OPT_ENCODING}},
    .run = run,
};
