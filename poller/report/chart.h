/* Stacked bars over a calendar, as inline SVG. */
#ifndef REPORT_CHART_H
#define REPORT_CHART_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

struct calendar {
    int64_t first_day; /* since 1970 */
    int64_t step;      /* days to a bar */
    size_t count;
};

struct bar {
    double parts[2];
    double covered; /* the sum of the devices' shares of time with data */
    double devices; /* for which the day lies in the period */
};

struct chart {
    const char *id;
    const char *title;
    const char *names[2];
    const char *colours[2]; /* classes of the style sheet */
    int places;             /* 0 for counts */
};

/* What the charts of a page share. Write it once. */
void chart_write_patterns(FILE *out);

/* A figure with axes, a legend and a tooltip on each bar. */
void chart_write(FILE *out, const struct chart *chart, const struct calendar *calendar,
                 const struct bar *bars);

/* The bars alone, up to `top`, and the dates to put above a column of such strips. */
void chart_write_strip(FILE *out, const struct chart *chart, const struct calendar *calendar,
                       const struct bar *bars, double top);
void chart_write_strip_dates(FILE *out, const struct calendar *calendar);

double bars_highest(const struct bar *bars, size_t count);

#endif
