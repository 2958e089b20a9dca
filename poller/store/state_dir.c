#include "store/state_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <libpq-fe.h>
#include <pwd.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/poll.h"
#include "core/text.h"

/* Enough to keep the spools of two databases apart, and never the password. */
static void add_database_name(struct buffer *key, const char *conninfo)
{
    static const char *const names[][2] = {{"service", "PGSERVICE"},
                                           {"host", "PGHOST"},
                                           {"hostaddr", "PGHOSTADDR"},
                                           {"port", "PGPORT"},
                                           {"dbname", "PGDATABASE"}};
    PQconninfoOption *options = conninfo ? PQconninfoParse(conninfo, NULL) : NULL;

    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const char *value = getenv(names[i][1]);

        for (const PQconninfoOption *option = options; option && option->keyword; option++)
            if (option->val != NULL && strcmp(option->keyword, names[i][0]) == 0)
                value = option->val;
        if (conninfo != NULL && options == NULL && i + 1 == COUNT_OF(names))
            value = conninfo;
        buffer_printf(key, "%s\n", value ? value : "");
    }
    PQconninfoFree(options);
}

static char *default_path(const char *conninfo, const char *poller)
{
    const char *state_home = getenv("XDG_STATE_HOME");
    const char *home = getenv("HOME");
    const struct passwd *user = home ? NULL : getpwuid(getuid());
    struct buffer key = {0};
    struct buffer path = {0};

    if (getenv("STATE_DIRECTORY") != NULL)
        return memory_copy_text(getenv("STATE_DIRECTORY"));
    add_database_name(&key, conninfo);
    buffer_add_text(&key, poller);
    if (state_home != NULL && *state_home == '/')
        buffer_add_text(&path, state_home);
    else
        buffer_printf(&path, "%s/.local/state", home ? home : user ? user->pw_dir : "");
    buffer_printf(&path, "/fleetlog/%08x", (unsigned)poll_digest(buffer_bytes(&key)));
    buffer_free(&key);
    return buffer_text(&path);
}

static void make_directories(char *path)
{
    for (char *slash = path; *slash != '\0' && (slash = strchr(slash + 1, '/')) != NULL;) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
}

static void load_identity(struct state_dir *state)
{
    struct buffer text = {0};
    uint8_t random[16];

    if (!state_dir_read(state, "identity", &text) || text.size != 2 * sizeof random ||
        strspn(buffer_text(&text), "0123456789ABCDEF") != text.size) {
        while (getrandom(random, sizeof random, 0) < 0 && errno == EINTR)
            continue;
        text.size = 0;
        buffer_add_hex(&text, (struct bytes){random, sizeof random});
        /* If this fails, the only cost is a wait for the old lease after a crash. */
        state_dir_write(state, "identity", buffer_bytes(&text));
    }
    text_copy(state->identity, sizeof state->identity, buffer_text(&text));
    buffer_free(&text);
}

bool state_dir_open(struct state_dir *state, const char *path, const char *conninfo,
                    const char *poller, struct problem *problem)
{
    state->path = path ? memory_copy_text(path) : default_path(conninfo, poller);
    make_directories(state->path);
    state->lock = mkdir(state->path, 0700) == 0 || errno == EEXIST
                      ? open(state->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                      : -1;
    if (state->lock < 0 || access(state->path, W_OK) != 0) {
        problem_set(problem, "cannot use the state directory %s: %s", state->path, strerror(errno));
        return problem_hint(problem, "name another with --state-dir.");
    }
    if (flock(state->lock, LOCK_EX | LOCK_NB) != 0) {
        problem_set(problem, "another fleetlog process is using the state directory %s",
                    state->path);
        return problem_hint(problem, "stop it, or give this one its own --state-dir.");
    }
    load_identity(state);
    return true;
}

void state_dir_close(struct state_dir *state)
{
    if (state->lock >= 0)
        close(state->lock);
    free(state->path);
}

bool state_dir_read(const struct state_dir *state, const char *name, struct buffer *content)
{
    int file = openat(state->lock, name, O_RDONLY | O_CLOEXEC);
    ssize_t got = -1;

    while (file >= 0 && (got = read(file, buffer_reserve(content, 65536), 65536)) > 0)
        content->size += (size_t)got;
    if (file >= 0)
        close(file);
    return got == 0;
}

bool state_dir_write(const struct state_dir *state, const char *name, struct bytes content)
{
    int file = openat(state->lock, "unfinished", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    for (ssize_t written;
         file >= 0 && content.size > 0 && (written = write(file, content.data, content.size)) > 0;)
        content = bytes_from(content, (size_t)written);

    bool saved = file >= 0 && content.size == 0 && fsync(file) == 0 &&
                 renameat(state->lock, "unfinished", state->lock, name) == 0;
    int error = errno;

    if (file >= 0)
        close(file);
    errno = error;
    return saved;
}

void state_dir_remove(const struct state_dir *state, const char *name)
{
    unlinkat(state->lock, name, 0);
}
