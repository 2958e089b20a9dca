#include "core/problem.h"

#include <stdarg.h>
#include <stdio.h>

#include "core/text.h"

__attribute__((format(printf, 3, 0))) static void
format_whole_characters(char *to, size_t size, const char *format, va_list arguments)
{
    vsnprintf(to, size, format, arguments);
    to[utf8_valid_size(bytes_of_text(to))] = '\0';
}

bool problem_set(struct problem *problem, const char *format, ...)
{
    va_list arguments;

    *problem = (struct problem){0};
    va_start(arguments, format);
    format_whole_characters(problem->message, sizeof problem->message, format, arguments);
    va_end(arguments);
    return false;
}

bool problem_hint(struct problem *problem, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    format_whole_characters(problem->hint, sizeof problem->hint, format, arguments);
    va_end(arguments);
    return false;
}

bool problem_place(struct problem *problem, long line, const char *column)
{
    problem->line = line;
    text_copy(problem->column, sizeof problem->column, column ? column : "");
    return false;
}

void warnings_report(struct warnings warnings, const struct problem *warning)
{
    if (warnings.report != NULL)
        warnings.report(warnings.context, warning);
}
