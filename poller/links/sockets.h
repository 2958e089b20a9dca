/* Socket chores that the poller and the simulator share. */
#ifndef LINKS_SOCKETS_H
#define LINKS_SOCKETS_H

#include <stdint.h>

#include "core/problem.h"

struct peer_name {
    char text[64];
};

/* Sends each frame at once, and notices a dead peer within two minutes. */
void socket_tune(int descriptor);

/* A non-blocking listener, or -1 with a problem. `host` is an address or "localhost". */
int socket_listen(const char *host, uint16_t port, struct problem *problem);

/* A tuned connection, or -1. */
int socket_accept(int listener, struct peer_name *peer);

#endif
