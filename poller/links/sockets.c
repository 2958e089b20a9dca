#include "links/sockets.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static void set_option(int descriptor, int level, int option, int value)
{
    setsockopt(descriptor, level, option, &value, sizeof value);
}

void socket_tune(int descriptor)
{
    set_option(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, 60);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, 15);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPCNT, 4);
}

/* Kept open so that a caller can be turned away when descriptors run out, instead of spun on. */
static int spare = -1;

int socket_listen(const char *host, uint16_t port, struct problem *problem)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                             .ai_socktype = SOCK_STREAM};
    struct addrinfo *address;
    char service[8];

    snprintf(service, sizeof service, "%d", port);
    if (getaddrinfo(strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, service, &hints,
                    &address)) {
        problem_set(problem, "cannot listen on %s: it is not an IP address", host);
        return -1;
    }

    int listener = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (listener >= 0)
        set_option(listener, SOL_SOCKET, SO_REUSEADDR, 1);
    if (listener < 0 || bind(listener, address->ai_addr, address->ai_addrlen) != 0 ||
        listen(listener, SOMAXCONN) != 0) {
        problem_set(problem, "cannot listen on %s port %d: %s", host, port, strerror(errno));
        if (listener >= 0)
            close(listener);
        listener = -1;
    }
    freeaddrinfo(address);
    if (spare < 0)
        spare = open("/dev/null", O_RDONLY | O_CLOEXEC);
    return listener;
}

int socket_accept(int listener, struct peer_name *peer)
{
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    int connection =
        accept4(listener, (struct sockaddr *)&address, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (connection < 0 && errno == EMFILE && spare >= 0) {
        close(spare);
        spare = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
        if (spare >= 0)
            close(spare);
        spare = open("/dev/null", O_RDONLY | O_CLOEXEC);
    }
    if (connection < 0)
        return -1;
    socket_tune(connection);
    peer->text[0] = '\0';
    getnameinfo((struct sockaddr *)&address, size, peer->text, sizeof peer->text, NULL, 0,
                NI_NUMERICHOST);
    return connection;
}
