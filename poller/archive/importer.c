#include "archive/importer.h"

#include <unistd.h>

#include "core/text.h"

#define LONGEST_GATHERED_POLL (2 * SECOND)
#define POLL_BYTES_MAX ((size_t)1 << 20)
#define PROGRESS_EVERY (200 * MILLISECOND)

static void close_poll(struct importer *importer, struct target *target)
{
    if (target->group.count == 0)
        return;
    parcel_add(&importer->parcel,
               (struct raw_row){target->group.time, target->id, buffer_bytes(&target->group.poll)},
               target->source);
    group_clear(&target->group);
}

static void add_to_stated_poll(struct importer *importer, struct target *target,
                               const struct found_frame *found, struct frame frame)
{
    struct group *group = &target->group;

    if (found->poll_time != group->time ||
        (found->number > 0 && found->number <= target->last_number) ||
        group->poll.size > POLL_BYTES_MAX)
        close_poll(importer, target);
    group->time = found->poll_time;
    group->count = 1;
    target->last_number = found->number;
    target->source = found->number > 0 ? POLL_EXACT : POLL_LOOSE;
    if (!found->is_whole_row) {
        poll_add(&group->poll, &frame);
        return;
    }
    group->poll.size = 0;
    buffer_add(&group->poll, frame.stray);
    target->source = POLL_EXACT;
    close_poll(importer, target);
}

static void add_to_gathered_poll(struct importer *importer, struct target *target,
                                 const struct found_frame *found, struct frame frame)
{
    struct group *group = &target->group;
    int64_t time = frame.offset;

    frame.offset = time + target->shift;
    if (group_ends_before(group, &frame, LONGEST_GATHERED_POLL))
        close_poll(importer, target);
    if (group->count == 0) {
        /* A log's clock may be too coarse for its polls, which then go a microsecond apart. */
        if (found->timing == UNTIMED_FRAME)
            target->shift = target->polls * importer->interval;
        else
            target->shift =
                target->polls > 0 && time == target->source_time ? target->shift + 1 : 0;
        target->polls++;
        target->source_time = time;
        frame.offset = time + target->shift;
    }
    target->source = POLL_GATHERED;
    group_add(group, &frame);
}

/* A reader has judged what only the order of frames shows; the rest depends on the device. */
static enum outcome judge(const struct found_frame *found, const struct target *target)
{
    enum outcome outcome = found->frame.outcome;

    if (found->outcome_stated)
        return outcome == OUTCOME_ZERO_REPLY ? OUTCOME_OK : outcome;
    if (outcome == OUTCOME_LATE || outcome == OUTCOME_AMBIGUOUS || outcome == OUTCOME_BAD_REQUEST)
        return outcome;
    return frame_judge(&found->frame, target->rules);
}

static void count_outcome(struct import_counts *counts, enum outcome outcome)
{
    switch (outcome) {
    case OUTCOME_OK:
    case OUTCOME_EXCEPTION:
    case OUTCOME_RESYNC:
        break;
    case OUTCOME_TIMEOUT:
    case OUTCOME_LINK_DOWN:
    case OUTCOME_LATE:
    case OUTCOME_AMBIGUOUS:
    case OUTCOME_UNPAIRED:
        counts->unpaired++;
        break;
    default:
        counts->damaged++;
    }
}

static void show_progress(struct importer *importer)
{
    double share = input_progress(importer->input);
    int64_t now = clock_steady();

    if (now - importer->progress_shown_at < PROGRESS_EVERY || !isatty(STDERR_FILENO))
        return;
    importer->progress_shown_at = now;
    fprintf(stderr, share < 0 ? "\r\x1B[K%lld frames\r" : "\r\x1B[K%lld frames, %.0f%%\r",
            (long long)importer->counts.frames, share * 100);
}

static struct route *route_of(struct importer *importer, const struct origin *origin,
                              struct problem *problem)
{
    struct route *route = targets_route(&importer->targets, origin);

    if (route == NULL) {
        *problem = importer->targets.db->problem;
        importer->database_failed = !db_refused_data(importer->targets.db);
    }
    return route;
}

static bool take_frame(void *context, const struct found_frame *found, struct problem *problem)
{
    struct importer *importer = context;
    struct import_counts *counts = &importer->counts;
    struct route *route = route_of(importer, &found->origin, problem);

    if (route == NULL)
        return false;
    route->frames++;
    if (++counts->frames % 1024 == 0)
        show_progress(importer);
    if (route->target_count == 0)
        ++*(route->left_out ? &counts->left_out : &counts->without_device);
    for (size_t i = 0; i < route->target_count; i++) {
        struct frame frame = found->frame;

        frame.outcome = judge(found, route->targets[i]);
        count_outcome(counts, frame.outcome);
        (found->timing == TIMED_POLL ? add_to_stated_poll : add_to_gathered_poll)(
            importer, route->targets[i], found, frame);
    }
    return !parcel_is_full(&importer->parcel) ||
           courier_send(importer->courier, &importer->parcel) ||
           problem_set(problem, "storing failed");
}

static const char *zone_of(void *context, const struct origin *origin, struct problem *problem)
{
    struct importer *importer = context;
    const struct route *route = importer->zone ? NULL : route_of(importer, origin, problem);

    if (route == NULL)
        return importer->zone;
    if (route->target_count == 0)
        return "UTC"; /* its frames go nowhere */
    if (route->targets[0]->zone == NULL) {
        problem_set(problem, "the time names no zone, and the site of \"%s\" has none",
                    route->targets[0]->name);
        problem_hint(problem,
                     "add --time-zone, such as --time-zone UTC, or give the site a time_zone.");
    }
    return route->targets[0]->zone;
}

static bool read_file(struct importer *importer, const char *path, struct problem *problem)
{
    struct reading *reading = &importer->reading;
    struct bytes start;

    reading->take = take_frame;
    reading->zone_of = zone_of;
    reading->context = importer;
    reading->warnings = log_warnings_of(path);
    reading->has_device = importer->targets.options.device != NULL;
    importer->input = input_open(path, problem);

    bool sound = importer->input != NULL && input_peek(importer->input, &start, problem) &&
                 archive_read(reading, input_source(importer->input), start, problem);

    input_close(importer->input);
    return sound;
}

enum exit_code importer_take_file(struct importer *importer, const char *path)
{
    struct problem problem;

    if (importer->courier == NULL)
        importer->courier = courier_start(importer->targets.db->conninfo);
    importer->counts = (struct import_counts){0};

    bool sound = read_file(importer, path, &problem);

    for (size_t i = 0; i < importer->targets.count; i++) {
        struct target *target = importer->targets.all[i];

        /* An export's poll that was cut off would be stored again, whole, beside its first half. */
        if (!sound && target->source == POLL_EXACT)
            group_clear(&target->group);
        close_poll(importer, target);
        target->polls = target->shift = 0;
    }
    courier_send(importer->courier, &importer->parcel);

    const struct db *failure = courier_wait(importer->courier, &importer->counts.parcels);

    if (importer->progress_shown_at != 0)
        fputs("\r\x1B[K", stderr);
    targets_report(&importer->targets, path);
    if (failure != NULL)
        return log_problem(EXIT_FAILED, NULL, &failure->problem);
    if (!sound)
        return log_problem(importer->database_failed ? EXIT_FAILED : EXIT_BAD_INPUT, path,
                           &problem);
    return importer->reading.incomplete || importer->counts.without_device > 0 ? EXIT_BAD_INPUT
                                                                               : EXIT_OK;
}

void importer_free(struct importer *importer)
{
    if (importer->courier != NULL)
        courier_stop(importer->courier);
    parcel_free(&importer->parcel);
    targets_free(&importer->targets);
}
