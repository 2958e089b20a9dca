/* The exchange format: CSV with time, device, request and response. docs/archives.md has it all. */
#include <math.h>

#include "archive/hex.h"
#include "archive/reader.h"
#include "core/sheet.h"
#include "core/text.h"

#define BAD_ROWS_SHOWN 10

enum column {
    TIME,
    REQUEST,
    RESPONSE,
    DEVICE,
    SITE,
    PROFILE,
    FRAME_NUMBER,
    SENT_AT,
    LATENCY_MS,
    FRAMING,
    OUTCOME,
    STRAY,
    STRAY_COUNT,
    NOTE,
    COLUMN_COUNT
};

static const char *const columns[COLUMN_COUNT] = {
    "time",    "request",    "response", "device",  "site",  "profile",     "frame_number",
    "sent_at", "latency_ms", "framing",  "outcome", "stray", "stray_count", "note",
};

static const struct sheet_format format = {columns, COLUMN_COUNT, RESPONSE + 1, 0};

struct file {
    struct reading *reading;
    struct sheet sheet;
    struct buffer request;
    struct buffer response;
    struct buffer stray;
    struct found_frame found;
    char last_time[48]; /* the rows of a poll repeat it */
    struct timestamp last_stamp;
    struct problem *problem;
};

bool exchange_file_starts(struct bytes start, const char *encoding)
{
    struct lines *lines = lines_open(source_of_bytes(&start), encoding);
    struct line line = {0};
    struct problem ignored;
    bool found = false;

    lines_tolerate_noise(lines);
    while (!found && line.number < 50 && lines_next(lines, &line, &ignored) == NEXT_ITEM)
        found = sheet_is_header(&format, &line);
    lines_close(lines);
    return found;
}

static const char *filled(const struct file *file, enum column column)
{
    const char *cell = sheet_cell(&file->sheet, column);

    return *cell != '\0' ? cell : NULL;
}

static bool read_hex(struct file *file, enum column column, struct buffer *storage,
                     struct bytes *bytes)
{
    struct bytes cell = sheet_bytes(&file->sheet, column);

    storage->size = 0;
    if (cell.size > 0 && !buffer_add_unhexed(storage, cell) &&
        *hex_scan((const char *)cell.data, storage) != '\0') {
        problem_set(file->problem, "\"%.40s\" is not whole bytes in hex", cell.data);
        problem_hint(file->problem,
                     "a spreadsheet may have taken it for a number: format the column as text.");
        return sheet_blame(&file->sheet, column, file->problem);
    }
    *bytes = buffer_bytes(storage);
    return true;
}

enum verdict {
    ROW_SOUND,
    ROW_BAD,
    FILE_BAD
};

/* A time that is ambiguous ends the reading: the other rows would only be right by luck. */
static enum verdict read_time(struct file *file, enum column column, int64_t *wall)
{
    const char *text = sheet_cell(&file->sheet, column);
    enum verdict verdict = ROW_SOUND;

    if (*text == '\0' || strcmp(text, file->last_time) != 0) {
        *file->last_time = '\0';
        if (timestamp_parse(text, file->reading->date_order, &file->last_stamp, file->problem))
            text_copy(file->last_time, sizeof file->last_time, text);
        else
            verdict = strstr(file->problem->message, "is ambiguous") ? FILE_BAD : ROW_BAD;
    }
    if (verdict == ROW_SOUND &&
        !reading_resolve(file->reading, &file->found.origin, file->last_stamp, wall, file->problem))
        verdict = FILE_BAD;
    if (verdict != ROW_SOUND)
        sheet_blame(&file->sheet, column, file->problem);
    return verdict;
}

static bool read_detail(struct file *file, enum column column, const char *text)
{
    struct found_frame *found = &file->found;
    struct frame *frame = &found->frame;
    int64_t number = 0;
    double latency = 0;

    switch (column) {
    case FRAME_NUMBER:
        return parse_integer(text, 1, 1000000, &found->number, file->problem);
    case LATENCY_MS:
        if (!parse_number(text, &latency, file->problem))
            return false;
        frame->latency =
            latency >= 0 && latency < 1e15 ? llround(latency * MILLISECOND) : LATENCY_NONE;
        return frame->latency != LATENCY_NONE || problem_set(file->problem, "it is out of range");
    case FRAMING:
        number =
            keyword_find(text, framing_names, COUNT_OF(framing_names), "framing", file->problem);
        frame->framing = (enum framing)number;
        return number >= 0;
    case OUTCOME:
        found->is_whole_row = strcmp(text, "damaged_row") == 0;
        number = found->is_whole_row
                     ? OUTCOME_NOISE
                     : keyword_find(text, outcome_names, OUTCOME_COUNT, "outcome", file->problem);
        frame->outcome = (enum outcome)number;
        return found->outcome_stated = number >= 0;
    case STRAY_COUNT:
        if (!parse_integer(text, (int64_t)frame->stray.size, INT64_MAX, &number, file->problem))
            return false;
        frame->stray_lost = (uint64_t)number - frame->stray.size;
        return true;
    case NOTE:
        frame->note = bytes_of_text(text);
        return true;
    default:
        return true;
    }
}

static bool read_frame(struct file *file)
{
    struct frame *frame = &file->found.frame;

    if (!read_hex(file, REQUEST, &file->request, &frame->request) ||
        !read_hex(file, RESPONSE, &file->response, &frame->response) ||
        !read_hex(file, STRAY, &file->stray, &frame->stray))
        return false;
    frame->framing = framing_recognise(frame->request.size > 0 ? frame->request : frame->response);
    for (enum column column = FRAME_NUMBER; column < COLUMN_COUNT; column++)
        if (filled(file, column) != NULL && !read_detail(file, column, filled(file, column)))
            return sheet_blame(&file->sheet, column, file->problem);

    struct bytes first = frame->request.size > 0 ? frame->request : frame->response;

    if (first.size > body_offset(frame->framing))
        file->found.origin.unit = first.data[body_offset(frame->framing)];
    if (first.size == 0 && !file->found.outcome_stated && frame->stray.size == 0) {
        problem_set(file->problem, "the row has neither a request nor a response");
        return sheet_blame(&file->sheet, REQUEST, file->problem);
    }
    if (file->found.origin.device == NULL && !file->reading->has_device) {
        problem_set(file->problem, "the cell is empty");
        return sheet_blame(&file->sheet, DEVICE, file->problem);
    }
    return true;
}

static enum verdict read_row(struct file *file)
{
    struct found_frame *found = &file->found;
    int64_t sent_at = 0;

    *found = (struct found_frame){
        {filled(file, DEVICE), filled(file, SITE), filled(file, PROFILE), NULL, -1},
        {.latency = LATENCY_NONE},
        TIMED_POLL};
    if (!read_frame(file))
        return ROW_BAD;

    enum verdict verdict = read_time(file, TIME, &found->poll_time);

    if (verdict == ROW_SOUND && filled(file, SENT_AT) != NULL) {
        verdict = read_time(file, SENT_AT, &sent_at);
        found->frame.offset = sent_at - found->poll_time;
    }
    if (verdict != ROW_SOUND || file->reading->take(file->reading->context, found, file->problem))
        return verdict;
    file->problem->line = file->sheet.row.line;
    return FILE_BAD;
}

static bool read_rows(struct file *file)
{
    struct reading *reading = file->reading;

    for (enum next next; (next = sheet_next(&file->sheet, file->problem)) != NEXT_END;) {
        bool too_wide = file->sheet.row.count > file->sheet.width;
        enum verdict verdict = next == NEXT_ITEM ? read_row(file) : too_wide ? ROW_BAD : FILE_BAD;

        if (verdict == FILE_BAD)
            return false;
        if (verdict == ROW_BAD && reading->not_understood++ < BAD_ROWS_SHOWN)
            warnings_report(reading->warnings, file->problem);
        reading->incomplete |= verdict == ROW_BAD;
        file->sheet.row.count = 0;
    }
    return true;
}

bool exchange_file_read(struct reading *reading, struct lines *lines, struct problem *problem)
{
    struct file file = {.reading = reading, .problem = problem};
    bool sound = sheet_open(&file.sheet, lines, &format, reading->warnings, problem);

    if (sound && !sheet_has(&file.sheet, DEVICE) && !reading->has_device) {
        problem_set(problem, "the header lacks this column");
        problem_hint(problem, "add it, or give all frames to one device with --device NAME.");
        sound = sheet_blame(&file.sheet, DEVICE, problem);
    }
    sound = sound && read_rows(&file);
    sheet_close(&file.sheet);
    buffer_free(&file.request);
    buffer_free(&file.response);
    buffer_free(&file.stray);
    return sound;
}
