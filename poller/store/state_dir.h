/* A poller's own directory: its lock, identity, cached fleet and spool. */
#ifndef STORE_STATE_DIR_H
#define STORE_STATE_DIR_H

#include "core/memory.h"
#include "core/problem.h"

struct state_dir {
    char *path;
    int lock;
    char identity[33]; /* random hex, the same across restarts */
};

/*
 * Creates and locks it. With no path, it is systemd's StateDirectory, or else one under
 * ~/.local/state that belongs to this database and poller name.
 */
bool state_dir_open(struct state_dir *state, const char *path, const char *conninfo,
                    const char *poller, struct problem *problem);
void state_dir_close(struct state_dir *state);

/* False if there is no such file. */
bool state_dir_read(const struct state_dir *state, const char *name, struct buffer *content);
/* Replaces the file in one step. Sets errno on failure. */
bool state_dir_write(const struct state_dir *state, const char *name, struct bytes content);
void state_dir_remove(const struct state_dir *state, const char *name);

#endif
