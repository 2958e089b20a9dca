/* Opens each link of the fleet from the devices' side: a listener, a pty, or a modem that calls. */
#include "simulator/server.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

#include "base/clock.h"
#include "links/sockets.h"
#include "simulator/session.h"

static bool is_loopback(const char *host)
{
    return strcmp(host, "localhost") == 0 || strcmp(host, "::1") == 0 ||
           (strncmp(host, "127.", 4) == 0 && host[strspn(host, "0123456789.")] == '\0');
}

static void on_call(void *context)
{
    struct served_link *link = context;
    struct peer_name peer;
    int descriptor = socket_accept(watch_descriptor(link->listener), &peer);

    if (descriptor >= 0)
        session_start(link, descriptor);
}

static bool listen_on(struct served_link *link, struct problem *problem)
{
    int listener = socket_listen(link->spec.host, link->spec.port, problem);

    if (listener >= 0)
        link->listener = watch_new(listener, UV_READABLE, on_call, link);
    return listener >= 0;
}

static void redial_later(struct served_link *link)
{
    timer_set(link->redial, clock_steady() + 500 * MILLISECOND);
}

/* On loopback a connection is made or refused at once, so this may block. */
static void dial(void *context)
{
    struct served_link *link = context;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct addrinfo *address = NULL;
    char service[8];
    int descriptor = -1;

    snprintf(service, sizeof service, "%d", link->spec.port);
    if (getaddrinfo(strcmp(link->spec.host, "localhost") == 0 ? "127.0.0.1" : link->spec.host,
                    service, &hints, &address) == 0)
        descriptor = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (descriptor >= 0 && connect(descriptor, address->ai_addr, address->ai_addrlen) == 0) {
        socket_tune(descriptor);
        session_start(link, descriptor);
    } else {
        if (descriptor >= 0)
            close(descriptor);
        redial_later(link);
    }
    if (address != NULL)
        freeaddrinfo(address);
}

static bool is_link_to_pty(const char *path)
{
    char target[16] = "";

    return readlink(path, target, sizeof target - 1) > 0 && strncmp(target, "/dev/pts/", 9) == 0;
}

static bool make_pty(struct served_link *link, struct problem *problem)
{
    const char *path = link->spec.host;
    int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
    const char *name =
        master >= 0 && grantpt(master) == 0 && unlockpt(master) == 0 ? ptsname(master) : NULL;
    /* Held open for good, since a master with no slave reports an error without end. */
    int slave = name ? open(name, O_RDWR | O_NOCTTY | O_CLOEXEC) : -1;
    struct termios settings;

    if (slave < 0 || tcgetattr(slave, &settings) != 0)
        return problem_set(problem, "cannot make a pty: %s", strerror(errno));
    cfmakeraw(&settings);
    tcsetattr(slave, TCSANOW, &settings);
    if (is_link_to_pty(path))
        unlink(path);
    if (symlink(name, path) != 0) {
        problem_set(problem, "cannot link %s to a pty: %s", path, strerror(errno));
        return problem_hint(problem, "name a new path, such as rtu:///tmp/ttyFLEETLOG.");
    }
    session_start(link, master);
    return true;
}

static bool open_link(struct served_link *link, struct problem *problem)
{
    if (link->spec.kind == LINK_RTU)
        return make_pty(link, problem);
    if (!is_loopback(link->spec.host) && !link->options->any_address) {
        problem_set(problem, "%s is not on loopback", link->devices[0]->cells[FLEET_LINK]);
        return problem_hint(problem, "use 127.0.0.1, or allow it with --any-address.");
    }
    if (link->spec.kind != LINK_DIAL_IN)
        return listen_on(link, problem);
    link->on_hang_up = redial_later;
    link->redial = timer_new(dial, link);
    timer_set(link->redial, 0);
    return true;
}

static void on_termination(void *context)
{
    (void)context;
    uv_stop(uv_default_loop());
}

bool server_run(struct world *world, struct server_options options, struct problem *problem)
{
    size_t count;
    const struct device *const *devices = fleet_by_link(world->fleet, &count);
    struct served_link *links = memory_zeroed(count, sizeof *links);
    size_t opened = 0;
    bool sound = count > 0 || problem_set(problem, "no device has a link");

    loop_raise_descriptor_limit();
    loop_on_termination(on_termination, NULL);
    for (size_t i = 0; i < world->plant_count; i++)
        plant_advance(&world->plants[i], options.first_age);
    for (size_t at = 0; at < count && sound; at += links[opened].device_count, opened += sound) {
        links[opened] = (struct served_link){device_link(devices[at]),
                                             world,
                                             devices + at,
                                             fleet_bus_size(devices + at, count - at),
                                             &options,
                                             clock_steady()};
        sound = open_link(&links[opened], problem);
    }
    if (sound) {
        options.on_ready(world);
        uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    }
    for (size_t i = 0; i < opened; i++)
        if (links[i].spec.kind == LINK_RTU && is_link_to_pty(links[i].spec.host))
            unlink(links[i].spec.host);
    free(links);
    return sound;
}
