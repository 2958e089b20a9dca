/*
 * Preloaded into the program by tests, for faults that cannot be made from outside it.
 *   FAULT_CLOCK  a file; while it exists, the wall clock is an hour behind
 *   FAULT_DISK   a file; while it exists, positioned writes (which only SQLite uses) find no space
 * Names never leave the machine: slow*.test takes a minute, here.test is 127.0.0.1, and any other
 * name under .test does not exist.
 */
#include <dlfcn.h>
#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int is_on(const char *variable)
{
    return getenv(variable) != NULL && access(getenv(variable), F_OK) == 0;
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = NEXT(clock_gettime)(clock, now);

    if (clock == CLOCK_REALTIME && is_on("FAULT_CLOCK"))
        now->tv_sec -= 3600;
    return result;
}

ssize_t pwrite64(int file, const void *data, size_t size, off64_t offset)
{
    if (!is_on("FAULT_DISK"))
        return NEXT(pwrite64)(file, data, size, offset);
    errno = ENOSPC;
    return -1;
}

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **result)
{
    if (name == NULL || strstr(name, ".test") == NULL || (hints->ai_flags & AI_NUMERICHOST))
        return NEXT(getaddrinfo)(name, service, hints, result);
    if (strcmp(name, "here.test") == 0)
        return NEXT(getaddrinfo)("127.0.0.1", service, hints, result);
    if (strncmp(name, "slow", 4) == 0)
        sleep(60);
    return EAI_NONAME;
}
