#include "report/chart.h"

#include <math.h>
#include <string.h>

#include "report/html.h"
#include "report/period.h"

#define WIDTH 960
#define STRIP_WIDTH 760
#define STRIP_HEIGHT 34
#define WELL_COVERED 0.9

enum coverage {
    COVERAGE_FULL,
    COVERAGE_PARTIAL,
    COVERAGE_MISSING
};

static const char *const coverage_classes[] = {NULL, "partial", "missing"};
static const char *const coverage_names[] = {NULL, "Data for under 90% of the time", "No data"};

/* Where the bars go. */
struct plot {
    double left;
    double slot; /* the width for one bar */
    double base;
    double height;
    double top; /* the value at full height */
};

static enum coverage coverage_of(const struct bar *bar)
{
    if (bar->covered >= WELL_COVERED * bar->devices)
        return COVERAGE_FULL;
    return bar->covered > 0 ? COVERAGE_PARTIAL : COVERAGE_MISSING;
}

double bars_highest(const struct bar *bars, size_t count)
{
    double highest = 0;

    for (size_t i = 0; i < count; i++)
        highest = fmax(highest, bars[i].parts[0] + bars[i].parts[1]);
    return highest;
}

/* 1, 2 or 5 times a power of ten, for at most five steps. */
static double grid_step(double highest, int places)
{
    double least = fmax(highest / 5, places == 0 ? 1 : 0.1);
    double power = pow(10, floor(log10(least)));

    return power * (least <= power ? 1 : least <= 2 * power ? 2 : least <= 5 * power ? 5 : 10);
}

static double left_of(const struct plot *plot, size_t index)
{
    return plot->left + plot->slot * (double)index;
}

static int64_t time_of(const struct calendar *calendar, size_t index)
{
    return (calendar->first_day + calendar->step * (int64_t)index) * DAY;
}

static void write_coverage(FILE *out, const struct plot *plot, const struct bar *bars, size_t count)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        enum coverage coverage = coverage_of(&bars[first]);

        while (end < count && coverage_of(&bars[end]) == coverage)
            end++;
        if (coverage != COVERAGE_FULL)
            fprintf(out, "<rect class=\"%s\" x=\"%.1f\" y=\"%g\" width=\"%.1f\" height=\"%g\"/>",
                    coverage_classes[coverage], left_of(plot, first), plot->base - plot->height,
                    plot->slot * (double)(end - first), plot->height);
    }
}

/* One path for each colour, which keeps a year of a large fleet small. */
static void write_bars(FILE *out, const struct plot *plot, const struct chart *chart,
                       const struct bar *bars, size_t count)
{
    double width = fmin(plot->slot * 0.76, 60);
    double scale = plot->height / plot->top;

    for (int part = 0; part < 2; part++) {
        fprintf(out, "<path class=\"%s\" d=\"", chart->colours[part]);
        for (size_t i = 0; i < count; i++) {
            double below = part == 0 ? 0 : bars[i].parts[0] * scale;
            double height = bars[i].parts[part] * scale;

            /* A short run must not look like none. */
            if (height > 0 && bars[i].parts[1 - part] == 0)
                height = fmax(height, 1.5);
            if (height >= 0.05)
                fprintf(out, "M%.1f %.1fv-%.1fh%.1fv%.1fz",
                        left_of(plot, i) + (plot->slot - width) / 2, plot->base - below, height,
                        width, height);
        }
        fputs("\"/>", out);
    }
    fprintf(out, "<path class=\"base\" d=\"M%g %gH%.1f\"/>\n", plot->left, plot->base,
            left_of(plot, count));
}

static void write_grid(FILE *out, const struct plot *plot, int steps, size_t count)
{
    for (int i = 0; i <= steps; i++) {
        double y = plot->base - plot->height * i / steps;

        fprintf(out, "<path class=\"grid\" d=\"M%g %.1fH%.1f\"/>", plot->left, y,
                left_of(plot, count));
        fprintf(out, "<text x=\"%g\" y=\"%.1f\" text-anchor=\"end\">", plot->left - 6, y + 4);
        html_number(out, plot->top * i / steps, plot->top < steps);
        fputs("</text>", out);
    }
}

static bool has_date(const struct calendar *calendar, size_t index)
{
    size_t every = (calendar->count + 9) / 10;

    if (calendar->step == 1 && calendar->count > 100)
        return strcmp(time_in_words(time_of(calendar, index), "%d").text, "01") == 0;
    return index % (calendar->step == 1 && every > 3 ? (every + 6) / 7 * 7 : every) == 0;
}

static void write_dates(FILE *out, const struct plot *plot, const struct calendar *calendar,
                        double y)
{
    const char *format = calendar->step > 1 ? "%b %Y" : "%-d %b";

    for (size_t i = 0; i < calendar->count; i++) {
        double x = left_of(plot, i) + plot->slot / 2;

        if (!has_date(calendar, i))
            continue;
        fprintf(out, "<text x=\"%.1f\" y=\"%g\" text-anchor=\"middle\">%s</text>",
                fmin(fmax(x, 30), left_of(plot, calendar->count) - 20), y,
                time_in_words(time_of(calendar, i), format).text);
    }
}

static void write_tooltip(FILE *out, const struct chart *chart, const struct bar *bar)
{
    enum coverage coverage = coverage_of(bar);
    bool has_value = coverage != COVERAGE_MISSING || bar->parts[0] + bar->parts[1] > 0;

    for (int part = 0; part < 2 && has_value; part++)
        fprintf(out, "\n%s: %.*f", chart->names[part], chart->places, bar->parts[part]);
    if (coverage != COVERAGE_FULL)
        fprintf(out, "\n%s", coverage_names[coverage]);
}

static void write_tooltips(FILE *out, const struct plot *plot, const struct chart *chart,
                           const struct calendar *calendar, const struct bar *bars)
{
    for (size_t i = 0; i < calendar->count; i++) {
        fprintf(out, "<rect class=\"hover\" x=\"%.1f\" y=\"%g\" width=\"%.1f\" height=\"%g\">",
                left_of(plot, i), plot->base - plot->height, plot->slot, plot->height);
        fprintf(out, "<title>%s", time_in_words(time_of(calendar, i), "%Y-%m-%d").text);
        write_tooltip(out, chart, &bars[i]);
        fputs("</title></rect>", out);
    }
}

static void write_key(FILE *out, const char *colour, const char *name)
{
    fprintf(out,
            "<span><svg aria-hidden=\"true\"><rect class=\"%s\" width=\"12\" height=\"12\"/></svg>"
            "%s</span>",
            colour, name);
}

static void write_legend(FILE *out, const struct chart *chart)
{
    fputs("<figcaption class=\"legend\">", out);
    for (int part = 0; part < 2; part++)
        write_key(out, chart->colours[part], chart->names[part]);
    for (int coverage = COVERAGE_PARTIAL; coverage <= COVERAGE_MISSING; coverage++)
        write_key(out, coverage_classes[coverage], coverage_names[coverage]);
    fputs("</figcaption>\n", out);
}

void chart_write_patterns(FILE *out)
{
    fputs("<svg height=\"0\" aria-hidden=\"true\"><pattern id=\"hatch\" width=\"6\" height=\"6\""
          " patternUnits=\"userSpaceOnUse\"><path d=\"M-1 1l2-2M0 6l6-6M5 7l2-2\""
          " stroke=\"#b9c1cb\"/></pattern></svg>\n",
          out);
}

void chart_write(FILE *out, const struct chart *chart, const struct calendar *calendar,
                 const struct bar *bars)
{
    double highest = bars_highest(bars, calendar->count);
    double step = grid_step(highest > 0 ? highest : 1, chart->places);
    int steps = (int)ceil((highest > 0 ? highest : 1) / step);
    struct plot plot = {52, (WIDTH - 56.0) / (double)calendar->count, 170, 160, step * steps};

    fprintf(out, "<figure id=\"%s\">", chart->id);
    write_legend(out, chart);
    fprintf(out, "<svg viewBox=\"0 0 %d 194\" role=\"img\" aria-label=\"%s\">", WIDTH,
            chart->title);
    write_coverage(out, &plot, bars, calendar->count);
    write_grid(out, &plot, steps, calendar->count);
    write_bars(out, &plot, chart, bars, calendar->count);
    write_dates(out, &plot, calendar, plot.base + 18);
    write_tooltips(out, &plot, chart, calendar, bars);
    fputs("</svg></figure>\n", out);
}

static struct plot strip_plot(const struct calendar *calendar, double top)
{
    return (struct plot){0, STRIP_WIDTH / (double)calendar->count, STRIP_HEIGHT - 1,
                         STRIP_HEIGHT - 1, top};
}

void chart_write_strip(FILE *out, const struct chart *chart, const struct calendar *calendar,
                       const struct bar *bars, double top)
{
    struct plot plot = strip_plot(calendar, top);

    fprintf(out, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"%s\">", STRIP_WIDTH,
            STRIP_HEIGHT, chart->title);
    write_coverage(out, &plot, bars, calendar->count);
    write_bars(out, &plot, chart, bars, calendar->count);
    fputs("</svg>", out);
}

void chart_write_strip_dates(FILE *out, const struct calendar *calendar)
{
    struct plot plot = strip_plot(calendar, 1);

    fprintf(out, "<svg viewBox=\"0 0 %d 18\">", STRIP_WIDTH);
    write_dates(out, &plot, calendar, 13);
    fputs("</svg>", out);
}
