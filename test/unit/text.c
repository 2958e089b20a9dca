/* CSV cells, lines, times and links. */
#include <time.h>

#include "base/timestamp.h"
#include "core/csv_row.h"
#include "core/link_spec.h"
#include "unit.h"

static ssize_t read_a_little(void *context, uint8_t *to, size_t size, struct problem *problem)
{
    return source_of_bytes(context).read(context, to, 1 + random_below(7), problem);
}

static void cells_come_back_as_written_and_never_as_formulas(void **state)
{
    static const char *const pieces[] = {"=", "'", "\"", ",",   ";",  "\n",
                                         "-", "1", "@",  "a b", "电", "+"};

    seed(13);
    for (int i = 0; i < 5000; i++) {
        struct buffer cell = {0}, file = {0};
        struct csv_row row = {0};
        struct problem problem;

        for (int n = random_below(5); n > 0; n--)
            buffer_add_text(&cell, pieces[random_below(COUNT_OF(pieces))]);
        buffer_add_text(&cell, "x");
        if (cell.data[0] == '\n')
            cell.data[0] = '=';
        csv_add_cell(&file, buffer_text(&cell));
        assert_null(strchr("=+-@", file.data[file.data[0] == '"']));
        buffer_add_text(&file, random_below(2) ? ",end\r\n" : ",end");

        struct bytes rest = buffer_bytes(&file);
        struct lines *lines = lines_open((struct source){read_a_little, &rest}, NULL);

        assert_int_equal(csv_row_read(&row, lines, ',', &problem), NEXT_ITEM);
        assert_string_equal(row.cells[0], buffer_text(&cell));
        assert_string_equal(row.cells[1], "end");
        assert_int_equal(csv_row_read(&row, lines, ',', &problem), NEXT_END);
        lines_close(lines);
        csv_row_free(&row);
        buffer_free(&cell);
        buffer_free(&file);
    }
}

static void times_agree_with_the_c_library(void **state)
{
    static const char *const formats[] = {
        "%FT%TZ",      "%F %T+00",    "%d.%m.%Y %T UTC", "%b %d, %Y %I:%M:%S %p",
        "%Y/%m/%d %T", "%d-%B-%Y %T", "%Y年%m月%d日 %T"};

    seed(14);
    for (int i = 0; i < 20000; i++) {
        time_t seconds = random_bits() % 7000000000;
        char text[80];
        struct timestamp parsed;
        struct problem problem;

        strftime(text, sizeof text, formats[i % COUNT_OF(formats)], gmtime(&seconds));
        assert_true(timestamp_parse(text, ORDER_UNKNOWN, &parsed, &problem));
        assert_int_equal(parsed.time, seconds * SECOND);
        assert_int_equal(parsed.has_zone, i % COUNT_OF(formats) < 3);
    }
}

static void doubtful_times_are_refused(void **state)
{
    static const char *const refused[] = {
        "03/04/2026 10:00",     "3/4/26",    "2026-02-30", "46085.5", "", "2026-03-04 24:00",
        "2026-03-04 10:00 CST", "1969-12-31"};
    struct timestamp parsed;
    struct problem problem;
    int64_t wall;

    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(timestamp_parse(refused[i], ORDER_UNKNOWN, &parsed, &problem));
    assert_true(timestamp_parse("1970-01-02 05:45:00,25+05:45", ORDER_UNKNOWN, &parsed, &problem));
    assert_int_equal(parsed.time, DAY + SECOND / 4);
    timestamp_parse("2026-10-25 02:30", ORDER_UNKNOWN, &parsed, &problem);
    assert_false(zone_resolve("Europe/Berlin", parsed.time, &wall, &problem));
    assert_true(zone_resolve("Europe/Berlin", parsed.time + HOUR, &wall, &problem));
    assert_int_equal(wall, parsed.time);
    assert_false(zone_resolve("Europe/Nowhere", parsed.time, &wall, &problem));
}

static void links_have_one_standard_form(void **state)
{
    static const char *const pairs[][2] = {
        {"TCP://Gateway.Local", "tcp://gateway.local:502"},
        {"tcp://[::1]:5502/?timeout=0.5s", "tcp://[::1]:5502?timeout=500ms"},
        {"rtu:///dev/ttyUSB0?parity=N&stop=1", "rtu:///dev/ttyUSB0?baud=9600"},
        {"rtu:///dev/x?mode=listen&Parity=E&baud=2400",
         "rtu:///dev/x?baud=2400&parity=even&mode=listen"},
        {"dial-in://0.0.0.0:5020?framing=tcp&id=%41 %26",
         "dial-in://0.0.0.0:5020?id=A%20%26&framing=tcp"},
    };

    for (size_t i = 0; i < 2 * COUNT_OF(pairs); i++) {
        struct link_spec spec;
        struct problem problem;
        struct buffer form = {0};

        assert_true(link_spec_parse(pairs[i / 2][i % 2], &spec, &problem));
        link_spec_add_standard_form(&spec, &form);
        assert_string_equal(buffer_text(&form), pairs[i / 2][1]);
        buffer_free(&form);
    }
}

SUITE(text, cmocka_unit_test(cells_come_back_as_written_and_never_as_formulas),
      cmocka_unit_test(times_agree_with_the_c_library),
      cmocka_unit_test(doubtful_times_are_refused), cmocka_unit_test(links_have_one_standard_form));
