/* Logs of Modbus tools: who sent each line's bytes, and when. */
#include "archive/log_line.h"
#include "archive/reader.h"
#include "protocol/conversation.h"
#include "protocol/scan.h"

struct text_log {
    struct reading *reading;
    struct conversation conversation;
    struct log_line line;
    bool started;
    bool timed;
    bool reversed; /* requests are what this log receives */
    int64_t time;  /* of the last line; without times, a count that only keeps the order */
    int64_t began;
    int64_t local_time;      /* of the last line that gave only the time of day */
    enum line_kind run_kind; /* the lines since the direction or spelling last changed */
    bool run_capitals;
    struct buffer run;
    int64_t frames;
    bool failed;
    struct problem *problem;
};

static const struct origin no_origin = {.unit = -1};

static void on_frame(void *context, int unit, const struct frame *frame)
{
    struct text_log *log = context;
    struct found_frame found = {{.unit = unit}, *frame, log->timed ? TIMED_FRAME : UNTIMED_FRAME};

    if (!log->timed) {
        found.frame.offset = log->began;
        found.frame.latency = LATENCY_NONE;
    }
    log->frames++;
    log->failed = log->failed || !log->reading->take(log->reading->context, &found, log->problem);
}

static bool need_start(const struct text_log *log)
{
    if (log->reading->has_start)
        return true;
    problem_set(log->problem, log->line.time_kind == TIME_NONE ? "this log has no times"
                                                               : "this log has times but no dates");
    return problem_hint(log->problem, "say when it began with --start, such as --start "
                                      "2026-03-04T15:30:00+01:00.");
}

static bool take_time_of_day(struct text_log *log)
{
    struct timestamp stamp = log->reading->start;

    if (!need_start(log))
        return false;
    if (log->local_time == 0)
        log->local_time = stamp.time + stamp.offset;

    int64_t local = floor_divide(log->local_time, DAY) * DAY + log->line.time.time;

    /* A step back of over twelve hours is the next day. */
    log->local_time = local < log->local_time - 12 * HOUR ? local + DAY : local;
    stamp.time = log->local_time - stamp.offset;
    return reading_resolve(log->reading, &no_origin, stamp, &log->time, log->problem);
}

static bool take_time(struct text_log *log)
{
    const struct reading *reading = log->reading;
    struct timestamp stamp = log->line.time;

    if (!log->started) {
        log->started = true;
        log->timed = log->line.time_kind != TIME_NONE;
        if (!log->timed)
            return need_start(log) &&
                   reading_resolve(reading, &no_origin, reading->start, &log->began, log->problem);
    }
    if (!log->timed)
        log->time += MILLISECOND;
    if (!log->timed || log->line.time_kind == TIME_NONE)
        return true;
    if (log->line.time_kind == TIME_OF_DAY)
        return take_time_of_day(log);
    return reading_resolve(reading, &no_origin, stamp, &log->time, log->problem);
}

static bool repeats_run(struct text_log *log)
{
    const struct log_line *line = &log->line;
    bool respelt = line->kind == log->run_kind && line->capitals != log->run_capitals;

    if (respelt && bytes_equal(buffer_bytes(&line->bytes), buffer_bytes(&log->run)))
        return true;
    if (respelt || line->kind != log->run_kind || log->run.size > FRAME_MAX)
        log->run.size = 0;
    log->run_kind = line->kind;
    log->run_capitals = line->capitals;
    buffer_add(&log->run, buffer_bytes(&line->bytes));
    return false;
}

/* The shape outranks the marker, since a unit's own log or a sniffer's has the markers reversed. */
static enum side side_of_frame(const struct text_log *log, struct bytes frame, unsigned sides)
{
    const struct heard_request *pending = &log->conversation.listener.pending;
    bool echo = log->line.kind == LINE_RECEIVED && log->run.size == frame.size &&
                bytes_equal(frame, (struct bytes){pending->bytes, pending->size});

    if (sides == SHAPE_REPLY || (echo && !log->reversed))
        return SIDE_UNIT;
    if (sides == SHAPE_REQUEST)
        return SIDE_MASTER;
    if (log->line.kind == LINE_BYTES || log->reversed)
        return conversation_expects(&log->conversation, frame) ? SIDE_UNIT : SIDE_MASTER;
    return log->line.kind == LINE_SENT ? SIDE_MASTER : SIDE_UNIT;
}

static enum side side_of_piece(const struct text_log *log)
{
    if (log->line.kind == LINE_BYTES || log->reversed)
        return conversation_is_waiting(&log->conversation) ? SIDE_UNIT : SIDE_MASTER;
    return log->line.kind == LINE_SENT ? SIDE_MASTER : SIDE_UNIT;
}

static void take_frame(struct text_log *log, struct bytes frame, struct shape shape)
{
    struct conversation *conversation = &log->conversation;

    if (shape.framing != conversation->framing) {
        conversation_break(conversation, true);
        conversation->framing = shape.framing;
    }

    enum side side = side_of_frame(log, frame, shape.sides);

    if (side == SIDE_MASTER) {
        log->reversed = log->line.kind == LINE_RECEIVED;
        conversation_end_turn(conversation, SIDE_UNIT);
    }
    conversation_end_turn(conversation, SIDE_MASTER);
    conversation_feed(conversation, side, frame, log->time);
}

static void take_bytes(struct text_log *log)
{
    struct bytes rest = buffer_bytes(&log->line.bytes);
    /* The middle of a reply that spans lines can look like a TCP frame. */
    bool continues =
        log->conversation.input[SIDE_UNIT].size + log->conversation.listener.input.size > 0 &&
        log->line.kind == LINE_RECEIVED && !log->reversed;

    for (struct shape shape; !continues && rest.size > 0 && (shape = scan_shape(rest)).size > 0;) {
        if (shape.framing == FRAMING_TCP && log->conversation.framing == FRAMING_RTU &&
            log->frames > 0 && shape.size != log->line.bytes.size)
            break;
        take_frame(log, bytes_slice(rest, 0, shape.size), shape);
        rest = bytes_from(rest, shape.size);
    }
    if (rest.size > 0)
        conversation_feed(&log->conversation, side_of_piece(log), rest, log->time);
}

static bool take_line(struct text_log *log, char *text)
{
    log_line_parse(text, log->reading->date_order, &log->line, log->problem);
    /* A stray word such as "add" or "1024" is hex too. */
    if (log->line.kind == LINE_BYTES && log->line.bytes.size < 4 &&
        !conversation_is_waiting(&log->conversation))
        log->line.kind = LINE_UNKNOWN;
    log->reading->not_understood += log->line.kind == LINE_UNKNOWN;
    if (log->line.kind == LINE_UNKNOWN || log->line.kind == LINE_IGNORED || repeats_run(log))
        return true;
    if (log->line.kind == LINE_AMBIGUOUS_DATE || !take_time(log))
        return false;
    take_bytes(log);
    return !log->failed;
}

bool text_log_read(struct reading *reading, struct lines *lines, struct problem *problem)
{
    struct text_log log = {.reading = reading, .problem = problem};
    struct line line;
    enum next next;

    conversation_init(&log.conversation, FRAMING_RTU, on_frame, &log);
    lines_tolerate_noise(lines);
    while ((next = lines_next(lines, &line, problem)) == NEXT_ITEM && take_line(&log, line.text))
        continue;
    if (next == NEXT_ITEM)
        problem_place(problem, line.number, NULL);
    /* After a failure the last request's reply may only be unread, so it is not called missing. */
    if (next == NEXT_END)
        conversation_break(&log.conversation, true);
    conversation_free(&log.conversation);
    buffer_free(&log.line.bytes);
    buffer_free(&log.run);
    if (next != NEXT_END || log.failed)
        return false;
    if (log.frames > 0)
        return true;
    problem_set(problem,
                line.number == 0 ? "the file is empty" : "no Modbus frame was recognised in it");
    return problem_hint(problem,
                        "import takes CSV with the header time,device,request,response, pcap "
                        "and pcapng captures, and logs with frames in hex.");
}
