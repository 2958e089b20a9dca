#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "core/text.h"

static bool with_times;

void memory_exhausted(void)
{
    fputs("fleetlog: out of memory\n", stderr);
    _exit(EXIT_FAILED);
}

void log_with_times(void)
{
    with_times = getenv("JOURNAL_STREAM") == NULL;
}

static void write_line(const char *prefix, const char *text)
{
    struct buffer line = {0};

    if (with_times)
        buffer_printf(&line, "%s ", time_format(clock_wall() / SECOND * SECOND).text);
    buffer_add_text(&line, prefix);
    buffer_add_escaped(&line, bytes_of_text(text));
    buffer_add_byte(&line, '\n');
    fwrite(line.data, 1, line.size, stderr);
    buffer_free(&line);
}

__attribute__((format(printf, 2, 0))) static void
write_formatted(const char *prefix, const char *format, va_list arguments)
{
    char text[2048];

    vsnprintf(text, sizeof text, format, arguments);
    write_line(prefix, text);
}

void log_info(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    write_formatted("", format, arguments);
    va_end(arguments);
}

void log_warning(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    write_formatted("warning: ", format, arguments);
    va_end(arguments);
}

void log_hint(const struct problem *problem)
{
    if (*problem->hint != '\0')
        write_line("HINT: ", problem->hint);
}

static void write_problem(const char *prefix, const char *file, const struct problem *problem)
{
    struct buffer text = {0};

    if (file != NULL)
        buffer_printf(&text, problem->line > 0 ? "%s:%ld: " : "%s: ", file, problem->line);
    if (*problem->column != '\0')
        buffer_printf(&text, "column \"%s\": ", problem->column);
    buffer_add_text(&text, problem->message);
    write_line(prefix, buffer_text(&text));
    log_hint(problem);
    buffer_free(&text);
}

enum exit_code log_problem(enum exit_code code, const char *file, const struct problem *problem)
{
    write_problem(file ? "" : "fleetlog: ", file, problem);
    return code;
}

static void report_warning(void *file, const struct problem *warning)
{
    write_problem("warning: ", file, warning);
}

struct warnings log_warnings_of(const char *file)
{
    return (struct warnings){report_warning, (void *)file};
}
