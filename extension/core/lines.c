#include "core/lines.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>

#include "core/text.h"

#define CHUNK_SIZE 65536
#define ENCODING_HINT                                                                     \
    "save the file as UTF-8, or name its encoding, such as --encoding GBK or --encoding " \
    "WINDOWS-1252."

struct lines {
    struct source source;
    const char *encoding; /* NULL while the text is taken for UTF-8 or Windows-1252 */
    iconv_t converter;
    bool converting;
    bool started;
    bool ended;
    bool repeat;
    bool tolerant;
    bool after_return; /* the last line ended in CR, so an LF may still follow */
    struct buffer raw; /* waits for the converter */
    struct buffer text;
    size_t position;
    struct buffer recoded;
    struct line line;
};

static ssize_t read_bytes(void *context, uint8_t *to, size_t size, struct problem *problem)
{
    struct bytes *rest = context;

    (void)problem;
    size = LESSER(size, rest->size);
    if (size > 0)
        memcpy(to, rest->data, size);
    *rest = bytes_from(*rest, size);
    return (ssize_t)size;
}

struct source source_of_bytes(struct bytes *bytes)
{
    return (struct source){read_bytes, bytes};
}

struct lines *lines_open(struct source source, const char *encoding)
{
    struct lines *lines = memory_zeroed(1, sizeof *lines);

    lines->source = source;
    lines->encoding = encoding;
    return lines;
}

void lines_close(struct lines *lines)
{
    if (lines == NULL)
        return;
    if (lines->converting)
        iconv_close(lines->converter);
    buffer_free(&lines->raw);
    buffer_free(&lines->text);
    buffer_free(&lines->recoded);
    free(lines);
}

void lines_unread(struct lines *lines)
{
    lines->repeat = true;
}

void lines_tolerate_noise(struct lines *lines)
{
    lines->tolerant = true;
}

static bool open_converter(const char *encoding, iconv_t *converter)
{
    *converter = iconv_open("UTF-8", encoding);
    return (intptr_t)*converter != -1;
}

/* Converts what it can and returns how many bytes that took. Sets errno to EILSEQ on bad input. */
static size_t convert(iconv_t converter, struct buffer *from, struct buffer *to)
{
    char *in = (char *)from->data;
    size_t in_left = from->size;
    size_t out_left = from->size * 4;
    char *out = (char *)buffer_reserve(to, out_left);

    errno = 0;
    if (in_left > 0)
        iconv(converter, &in, &in_left, &out, &out_left);
    to->size = (size_t)((uint8_t *)out - to->data);
    return from->size - in_left;
}

static const char *wide_encoding(struct bytes start)
{
    if (start.size < 4)
        return NULL;

    uint32_t first = get_be32(start.data);

    if (first == 0xFFFE0000 || first == 0x0000FEFF)
        return first == 0x0000FEFF ? "UTF-32BE" : "UTF-32LE";
    if (first >> 16 == 0xFFFE || first >> 16 == 0xFEFF)
        return first >> 16 == 0xFEFF ? "UTF-16BE" : "UTF-16LE";

    /* Without a mark, UTF-16 shows by the zero half of every ASCII character. */
    size_t zeros[2] = {0, 0};
    size_t size = LESSER(start.size, 512);

    for (size_t i = 0; i < size; i++)
        zeros[i % 2] += start.data[i] == 0;
    if (GREATER(zeros[0], zeros[1]) < size / 4 || LESSER(zeros[0], zeros[1]) > size / 16)
        return NULL;
    return zeros[0] > zeros[1] ? "UTF-16BE" : "UTF-16LE";
}

static bool read_chunk(struct lines *lines, struct buffer *to, struct problem *problem)
{
    ssize_t size = lines->source.read(lines->source.context, buffer_reserve(to, CHUNK_SIZE),
                                      CHUNK_SIZE, problem);

    to->size += size > 0 ? (size_t)size : 0;
    lines->ended = size == 0;
    return size >= 0;
}

static bool start(struct lines *lines, struct problem *problem)
{
    lines->started = true;
    while (lines->raw.size < 4 && !lines->ended)
        if (!read_chunk(lines, &lines->raw, problem))
            return false;

    struct bytes head = buffer_bytes(&lines->raw);

    if (bytes_start_with(head, bytes_of_text("PK\3\4")) ||
        bytes_start_with(head, bytes_of_text("\xD0\xCF\x11\xE0"))) {
        problem_set(problem, "this is a workbook or a zip archive, not text");
        return problem_hint(problem, "save the sheet as CSV, or unpack the archive.");
    }
    /* A byte-order mark outranks the option, which may be meant for another file. */
    if (bytes_start_with(head, bytes_of_text("\xEF\xBB\xBF")))
        lines->encoding = NULL;
    else if (wide_encoding(head) != NULL)
        lines->encoding = wide_encoding(head);
    if (lines->encoding == NULL) {
        buffer_add(&lines->text, head);
        buffer_free(&lines->raw);
        return true;
    }
    lines->converting = open_converter(lines->encoding, &lines->converter);
    if (!lines->converting) {
        problem_set(problem, "there is no encoding \"%s\"", lines->encoding);
        return problem_hint(problem, "\"iconv --list\" shows them all.");
    }
    return true;
}

/* Adds to the text, or finds that the source has ended. */
static bool fill(struct lines *lines, struct problem *problem)
{
    buffer_drop_front(&lines->text, lines->position);
    lines->position = 0;
    if (!lines->converting)
        return read_chunk(lines, &lines->text, problem);
    if (!lines->ended && lines->raw.size < CHUNK_SIZE && !read_chunk(lines, &lines->raw, problem))
        return false;

    size_t used = convert(lines->converter, &lines->raw, &lines->text);

    if (used == 0 && lines->raw.size > 0 && (errno == EILSEQ || lines->ended)) {
        problem_set(problem, "the text is not valid %s", lines->encoding);
        problem_hint(problem, ENCODING_HINT);
        return problem_place(problem, lines->line.number + 1, NULL);
    }
    buffer_drop_front(&lines->raw, used);
    return true;
}

static bool is_letter(uint8_t byte)
{
    return (byte | 0x20) >= 'a' && (byte | 0x20) <= 'z';
}

/* Western words have an accent here and there; Chinese or Cyrillic text has runs of high bytes. */
static bool looks_western(struct bytes text)
{
    for (size_t at = 0; at < text.size; at++) {
        size_t run = 0;

        while (at + run < text.size && text.data[at + run] > 0xA0)
            run++;

        bool in_word = (at > 0 && is_letter(text.data[at - 1])) ||
                       (at + run < text.size && is_letter(text.data[at + run]));

        /* A whole UTF-8 character shows a UTF-8 line with a stray byte. */
        bool is_utf8 = text.data[at] >= 0xC2 && utf8_valid_size(bytes_from(text, at)) > 0;

        if (is_utf8 || run > 2 || (run == 2 && !in_word))
            return false;
        at += run;
    }
    return true;
}

static bool recode_western(struct lines *lines, struct problem *problem)
{
    struct line *line = &lines->line;
    struct buffer original = {(uint8_t *)line->text, line->size, line->size};
    iconv_t converter;
    bool recoded = false;

    lines->recoded.size = 0;
    if (looks_western(buffer_bytes(&original)) && open_converter("WINDOWS-1252", &converter)) {
        recoded = convert(converter, &original, &lines->recoded) == original.size;
        iconv_close(converter);
    }
    if (!recoded) {
        problem_set(problem, "the text is not UTF-8, and its encoding cannot be told for sure");
        return problem_hint(problem, ENCODING_HINT);
    }
    line->text = buffer_text(&lines->recoded);
    line->size = lines->recoded.size;
    return true;
}

static bool make_utf8(struct lines *lines, struct problem *problem)
{
    struct line *line = &lines->line;
    struct bytes text = {(const uint8_t *)line->text, line->size};

    if (lines->tolerant) {
        for (char *zero; (zero = memchr(line->text, '\0', line->size)) != NULL;)
            *zero = '?';
        for (size_t at = 0; (at += utf8_valid_size(bytes_from(text, at))) < text.size;)
            line->text[at] = '?';
        return true;
    }
    if (strlen(line->text) != line->size) {
        problem_set(problem, "the line holds a zero byte, so this is not a text file");
        return problem_hint(problem, ENCODING_HINT);
    }
    return utf8_valid_size(text) == text.size || recode_western(lines, problem);
}

/* The size of the first line in `rest`, or all of it if no line ends there. */
static size_t line_size(struct bytes rest)
{
    /* In steps, so that a file with one kind of ending is not searched whole for the other. */
    for (size_t at = 0; at < rest.size; at += 1024) {
        size_t size = LESSER(rest.size - at, 1024);
        const uint8_t *feed = memchr(rest.data + at, '\n', size);
        const uint8_t *end =
            memchr(rest.data + at, '\r', feed ? (size_t)(feed - rest.data) - at : size);

        if (end != NULL || feed != NULL)
            return (size_t)((end ? end : feed) - rest.data);
    }
    return rest.size;
}

static enum next give_line(struct lines *lines, size_t size, struct problem *problem)
{
    char *text = buffer_text(&lines->text) + lines->position;
    size_t mark = size >= 3 && memcmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;

    lines->after_return = text[size] == '\r';
    text[size] = '\0';
    lines->position = LESSER(lines->position + size + 1, lines->text.size);
    lines->line = (struct line){text + mark, size - mark, lines->line.number + 1};
    if (make_utf8(lines, problem))
        return NEXT_ITEM;
    problem_place(problem, lines->line.number, NULL);
    return NEXT_FAILED;
}

static enum next advance(struct lines *lines, struct problem *problem)
{
    if (!lines->started && !start(lines, problem))
        return NEXT_FAILED;
    for (;;) {
        if (lines->after_return && lines->position < lines->text.size) {
            lines->position += lines->text.data[lines->position] == '\n';
            lines->after_return = false;
        }

        struct bytes rest = bytes_from(buffer_bytes(&lines->text), lines->position);
        size_t size = line_size(rest);
        bool exhausted = lines->ended && lines->raw.size == 0;

        if (size > LINE_SIZE_MAX) {
            problem_set(problem, "the line is longer than the limit of %d bytes", LINE_SIZE_MAX);
            problem_place(problem, lines->line.number + 1, NULL);
            return NEXT_FAILED;
        }
        if (size < rest.size || (exhausted && size > 0))
            return give_line(lines, size, problem);
        if (exhausted)
            return NEXT_END;
        if (!fill(lines, problem))
            return NEXT_FAILED;
    }
}

enum next lines_next(struct lines *lines, struct line *line, struct problem *problem)
{
    enum next next = lines->repeat ? NEXT_ITEM : advance(lines, problem);

    lines->repeat = false;
    *line = lines->line;
    return next;
}
