#include <stdlib.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/selection.h"
#include "cli/table.h"

#define MOST_JOBS 64
#define CHOSEN "($1::text[] IS NULL OR name = ANY($1))"

/* Any request counts, since a later one that names the same device takes over its row. */
static const char waiting_sql[] =
    "SELECT count(*) FROM fleetlog._redo JOIN fleetlog.device ON id = device_id"
    " WHERE request <> '' AND " CHOSEN;

static const char gensets_sql[] =
    "SELECT id FROM fleetlog._summarised WHERE kind = 'genset' AND " CHOSEN " ORDER BY site, name";

#define TOTALS(basis)                                                    \
    "json_each_text((SELECT to_json(figures) FROM fleetlog._usage_of(g," \
    " ARRAY[$2, $3]::timestamptz[], '" basis "'))) WITH ORDINALITY " basis " (total, value, n)"

static const char changes_sql[] =
    "SELECT g.site, g.name AS device, stored.total, stored.value::numeric AS stored,"
    " rebuilt.value::numeric AS rebuilt,"
    " trim_scale(rebuilt.value::numeric - stored.value::numeric) AS change"
    " FROM fleetlog._summarised g, " TOTALS("stored") ", " TOTALS(
        "rebuilt") " WHERE g.id = $1 AND stored.n = rebuilt.n"
                   " AND stored.value::numeric IS DISTINCT FROM rebuilt.value::numeric ORDER BY "
                   "stored.n";

/* What the connections share. */
struct task {
    const struct selection *selection;
    /* Does a piece, and says whether there is more. False with db->problem. */
    bool (*step)(struct task *task, struct db *db, bool *more);
    const char *verb;
    const char *noun;
    int64_t total;
    const PGresult *gensets; /* for a dry run, with one result of `changes` for each */
    PGresult **changes;

    pthread_mutex_t lock; /* for the rest */
    int64_t taken;
    int64_t done;
    int64_t shown_at;
    const struct db *failed;
};

struct job {
    struct task *task;
    struct db *db;
    struct db own;
    pthread_t thread;
};

/* Call it with the lock held. */
static void show_progress(struct task *task, int64_t done)
{
    if (done <= task->done)
        return;
    task->done = done;
    if (done < task->total && clock_steady() - task->shown_at < SECOND)
        return;
    task->shown_at = clock_steady();
    log_info("%s %lld of %lld %s%s", task->verb, (long long)done, (long long)task->total,
             task->noun, task->total == 1 ? "" : "s");
}

static bool take_integer(PGresult *result, int64_t *value)
{
    *value = result ? db_integer(result, 0, 0) : 0;
    return db_succeeded(result);
}

static bool rebuild_some(struct task *task, struct db *db, bool *more)
{
    int64_t rebuilt;
    int64_t waiting;

    if (!take_integer(db_select(db, "SELECT fleetlog._work()"), &rebuilt) ||
        !take_integer(db_query(db, waiting_sql, task->selection->devices), &waiting))
        return false;
    pthread_mutex_lock(&task->lock);
    show_progress(task, task->total - waiting);
    pthread_mutex_unlock(&task->lock);
    *more = waiting > 0;
    /* The rest is with other connections, which may still fail and leave it. */
    if (*more && rebuilt == 0)
        usleep(100 * MILLISECOND);
    return true;
}

static bool compare_one(struct task *task, struct db *db, bool *more)
{
    pthread_mutex_lock(&task->lock);
    int64_t index = task->taken++;
    pthread_mutex_unlock(&task->lock);

    *more = index < task->total;
    if (!*more)
        return true;
    task->changes[index] =
        db_query(db, changes_sql, db_cell(task->gensets, (int)index, 0),
                 selection_from(task->selection).text, selection_to(task->selection).text);
    if (task->changes[index] == NULL)
        return false;
    pthread_mutex_lock(&task->lock);
    show_progress(task, task->done + 1);
    pthread_mutex_unlock(&task->lock);
    return true;
}

static void *run_job(void *argument)
{
    struct job *job = argument;
    struct task *task = job->task;

    for (bool more = true; more;) {
        bool sound = task->step(task, job->db, &more);

        pthread_mutex_lock(&task->lock);
        if (!sound && task->failed == NULL)
            task->failed = job->db;
        more = more && task->failed == NULL;
        pthread_mutex_unlock(&task->lock);
    }
    return NULL;
}

static bool start_job(struct job *job, struct task *task, const struct db *like)
{
    *job = (struct job){task, &job->own};
    db_init(job->db, like->conninfo, like->writes);
    if (!db_open(job->db))
        return false;
    if (pthread_create(&job->thread, NULL, run_job, job) != 0)
        memory_exhausted();
    return true;
}

/* This thread is the first job. A server that is short of connections only makes it slower. */
static enum exit_code run_task(struct task *task, struct db *db, int64_t most_jobs)
{
    static struct job jobs[MOST_JOBS];
    int64_t wanted = LESSER(most_jobs, task->total);
    int count = 1;

    pthread_mutex_init(&task->lock, NULL);
    task->shown_at = clock_steady();
    jobs[0] = (struct job){task, db};
    while (count < wanted && start_job(&jobs[count], task, db))
        count++;
    if (count < wanted)
        log_warning("going on with %d of %lld jobs: %s", count, (long long)wanted,
                    jobs[count].own.problem.message);
    run_job(&jobs[0]);
    for (int i = 1; i < count; i++) {
        pthread_join(jobs[i].thread, NULL);
        db_close(jobs[i].db);
    }
    return task->failed ? db_report(task->failed) : EXIT_OK;
}

/* The options as they were typed, so that "30d ago" is still the same request a minute later. */
static char *request_of(const struct invocation *invocation, const struct selection *selection)
{
    static const enum option_id period[] = {OPT_FROM, OPT_TO, OPT_TIME_ZONE};
    struct buffer request = {0};

    buffer_add_text(&request, selection->devices ? selection->devices : "all");
    for (size_t i = 0; i < COUNT_OF(period); i++)
        buffer_printf(&request, "|%s",
                      option_value(invocation, period[i]) ? option_value(invocation, period[i])
                                                          : "");
    return buffer_text(&request);
}

static bool mark_work(struct invocation *invocation, struct task *task)
{
    const struct selection *selection = task->selection;
    struct db *db = &invocation->db;
    char *request = request_of(invocation, selection);
    int64_t is_new;
    int64_t waiting;
    bool sound =
        take_integer(db_query(db, "SELECT fleetlog._request_redo($1, $2, $3, md5($4))::int",
                              selection->devices, selection_from(selection).text,
                              selection_to(selection).text, request),
                     &is_new) &&
        take_integer(
            db_query(db, "SELECT count(*) FROM fleetlog.device WHERE " CHOSEN, selection->devices),
            &task->total) &&
        take_integer(db_query(db, waiting_sql, selection->devices), &waiting);

    free(request);
    if (sound && is_new)
        log_info("rebuilding %lld device%s", (long long)task->total, task->total == 1 ? "" : "s");
    else if (sound)
        log_info("resuming, with %lld of %lld left", (long long)waiting, (long long)task->total);
    return sound;
}

static enum exit_code rebuild(struct invocation *invocation, const struct selection *selection,
                              int64_t jobs)
{
    struct task task = {selection, rebuild_some, "rebuilt", "device"};
    struct db *db = &invocation->db;

    if (!mark_work(invocation, &task)) {
        if (strcmp(db->sqlstate, "42501") == 0)
            problem_hint(&db->problem, "this needs the role fleetlog_admin; --dry-run does not.");
        return db_report(db);
    }

    enum exit_code code = run_task(&task, db, jobs);

    if (code != EXIT_OK)
        log_info("what was rebuilt is kept, and the same command does the rest");
    return code;
}

static void print_changes(const struct task *task, struct printer *table)
{
    static const char *const columns[] = {"site", "device", "total", "stored", "rebuilt", "change"};
    long long changed = 0;

    for (size_t i = 0; i < COUNT_OF(columns); i++)
        table_add_column(table, columns[i], i < 3 ? CELL_TEXT : CELL_NUMBER);
    for (int64_t i = 0; i < task->total; i++) {
        table_add_result(table, task->changes[i]);
        changed += PQntuples(task->changes[i]) > 0;
    }
    table_finish(table);
    fflush(stdout);
    if (changed == 0)
        log_info("no total would change");
    else
        log_info("the totals of %lld genset%s would change", changed, changed == 1 ? "" : "s");
}

static enum exit_code dry_run(struct db *db, const struct selection *selection, int64_t jobs,
                              struct printer *table)
{
    PGresult *gensets = db_query(db, gensets_sql, selection->devices);

    if (gensets == NULL)
        return db_report(db);

    struct task task = {selection, compare_one, "compared", "genset", PQntuples(gensets), gensets};

    task.changes = memory_zeroed((size_t)task.total, sizeof(PGresult *));

    enum exit_code code = run_task(&task, db, jobs);

    if (code == EXIT_OK)
        print_changes(&task, table);
    for (int64_t i = 0; i < task.total; i++)
        PQclear(task.changes[i]);
    free(task.changes);
    PQclear(gensets);
    return code;
}

static enum exit_code run(struct invocation *invocation)
{
    bool is_dry = option_value(invocation, OPT_DRY_RUN) != NULL;
    struct selection selection;
    struct printer table;
    int64_t jobs = 2;

    if (!option_integer(invocation, OPT_JOBS, 1, MOST_JOBS, &jobs) ||
        !table_for(invocation, &table))
        return EXIT_BAD_INPUT;
    table.absent = "-";
    invocation->db.writes = !is_dry;

    enum exit_code code = selection_read(invocation, &selection);

    if (code == EXIT_OK)
        code = is_dry ? dry_run(&invocation->db, &selection, jobs, &table)
                      : rebuild(invocation, &selection, jobs);
    free(selection.devices);
    return code;
}

const struct command reprocess_command = {
    .name = "reprocess",
    .arguments = "",
    .summary = "Rebuild summaries and episodes from the raw frames",
    .details = "By default it takes every device and all history. Polling and reports go on\n"
               "meanwhile. If it is interrupted, the same command does the rest.\n",
    .options = {{.id = OPT_DEVICE},
                {.id = OPT_SITE},
                {.id = OPT_FROM},
                {.id = OPT_TO},
                {OPT_TIME_ZONE, "of --from and --to, if they name none (UTC)"},
                {.id = OPT_JOBS},
                {OPT_DRY_RUN, "show which totals would change, and change nothing"},
                {OPT_FORMAT, "of a dry run: table (the default), csv or json"},
                {.id = OPT_DATABASE}},
    .run = run,
};
