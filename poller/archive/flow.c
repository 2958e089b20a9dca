#include "archive/flow.h"

#include <stdlib.h>

#include "protocol/conversation.h"
#include "protocol/scan.h"

#define PIECES_MAX 48
#define UNDECIDED_BYTES_MAX 4096
#define ROUNDS_MAX 4 /* after these, only a segment that starts with a frame is looked at */
#define CONVINCING 2

/* What came before the connection was understood, to be played again once it is. */
struct undecided {
    struct buffer bytes[2];
    struct piece {
        int sender;
        size_t at;
        size_t size;
        int64_t time;
    } pieces[PIECES_MAX];
    size_t count;
};

struct decided {
    struct conversation conversation;
    int master;
    char endpoint[ENDPOINT_TEXT_MAX];
};

struct votes {
    int for_master[2];
    int ambiguous;
    int first_speaker;
    enum framing framing;
};

static void on_frame(void *context, int unit, const struct frame *frame)
{
    struct flow *flow = context;
    struct flow_output *output = flow->output;
    struct found_frame found = {
        {.endpoint = flow->decided->endpoint, .unit = unit}, *frame, TIMED_FRAME};

    output->frames++;
    output->failed =
        output->failed || !output->reading->take(output->reading->context, &found, output->problem);
}

static bool starts_piece(const struct undecided *undecided, int sender, size_t at)
{
    for (size_t i = 0; i < undecided->count; i++)
        if (undecided->pieces[i].sender == sender && undecided->pieces[i].at == at)
            return true;
    return at == undecided->bytes[sender].size;
}

/* Other traffic holds a sound frame by chance now and then, but hardly at a segment's edge. */
static struct votes count_votes(const struct undecided *undecided)
{
    struct votes votes = {.first_speaker = undecided->pieces[0].sender};

    for (int sender = 0; sender < 2; sender++) {
        struct bytes bytes = buffer_bytes(&undecided->bytes[sender]);

        for (size_t at = 0; at < bytes.size;) {
            struct shape shape = scan_shape(bytes_from(bytes, at));
            int weight = shape.size > 0 && (starts_piece(undecided, sender, at) ||
                                            starts_piece(undecided, sender, at + shape.size))
                             ? CONVINCING
                             : 1;

            at += GREATER(shape.size, 1);
            if (shape.size == 0)
                continue;
            votes.framing = shape.framing;
            if (shape.sides == (SHAPE_REQUEST | SHAPE_REPLY))
                votes.ambiguous += weight;
            else
                votes.for_master[shape.sides == SHAPE_REQUEST ? sender : !sender] += weight;
        }
    }
    return votes;
}

static void feed(struct flow *flow, int sender, struct bytes bytes, int64_t time)
{
    struct decided *decided = flow->decided;

    if (bytes.size == 0)
        conversation_break(&decided->conversation, false);
    else
        conversation_feed(&decided->conversation,
                          sender == decided->master ? SIDE_MASTER : SIDE_UNIT, bytes, time);
}

static void forget_undecided(struct flow *flow)
{
    if (flow->undecided == NULL)
        return;
    buffer_free(&flow->undecided->bytes[0]);
    buffer_free(&flow->undecided->bytes[1]);
    free(flow->undecided);
    flow->undecided = NULL;
}

/* For frames that look the same from both sides, such as single writes. */
static int likely_master(const struct flow *flow, const struct votes *votes)
{
    for (int end = 0; end < 2; end++)
        if (get_be16(flow->ends[end].port) == 502)
            return !end;
    return flow->opener > 0 ? flow->opener - 1 : votes->first_speaker;
}

static bool try_to_decide(struct flow *flow, bool last_chance)
{
    const struct undecided *undecided = flow->undecided;
    struct votes votes = count_votes(undecided);
    int lead = votes.for_master[1] - votes.for_master[0];

    if (abs(lead) < CONVINCING &&
        (!last_chance || votes.ambiguous + votes.for_master[0] + votes.for_master[1] < CONVINCING))
        return false;
    flow->decided = memory_zeroed(1, sizeof *flow->decided);
    flow->decided->master = lead != 0 ? lead > 0 : likely_master(flow, &votes);
    socket_address_format(&flow->ends[!flow->decided->master], flow->decided->endpoint);
    conversation_init(&flow->decided->conversation, votes.framing, on_frame, flow);
    for (size_t i = 0; i < undecided->count; i++) {
        const struct piece *piece = &undecided->pieces[i];

        feed(flow, piece->sender,
             piece->size ? bytes_slice(buffer_bytes(&undecided->bytes[piece->sender]), piece->at,
                                       piece->size)
                         : (struct bytes){0},
             piece->time);
    }
    return true;
}

static void take_bytes(struct flow *flow, int sender, struct bytes bytes, int64_t time)
{
    if (flow->decided != NULL) {
        feed(flow, sender, bytes, time);
        return;
    }
    if (flow->undecided == NULL) {
        if (bytes.size == 0 ||
            (flow->fruitless_rounds >= ROUNDS_MAX && scan_shape(bytes).size == 0))
            return;
        flow->undecided = memory_zeroed(1, sizeof *flow->undecided);
    }

    struct undecided *undecided = flow->undecided;

    undecided->pieces[undecided->count++] =
        (struct piece){sender, undecided->bytes[sender].size, bytes.size, time};
    buffer_add(&undecided->bytes[sender], bytes);

    bool full =
        undecided->count == PIECES_MAX || undecided->bytes[sender].size > UNDECIDED_BYTES_MAX;

    flow->fruitless_rounds += full;
    if (try_to_decide(flow, full) || full)
        forget_undecided(flow);
}

static void take_from_first(void *flow, struct bytes bytes, int64_t time)
{
    take_bytes(flow, 0, bytes, time);
}

static void take_from_second(void *flow, struct bytes bytes, int64_t time)
{
    take_bytes(flow, 1, bytes, time);
}

static struct byte_sink sink_of(struct flow *flow, int sender)
{
    return (struct byte_sink){sender ? take_from_second : take_from_first, flow};
}

static void synchronise(struct flow *flow, int sender, const struct segment *segment)
{
    if (flow->synchronised[sender] && flow->first_sequence[sender] == segment->sequence)
        return;
    /* The same ports serve a new connection. */
    if (flow->streams[sender].started)
        flow_finish(flow);
    if (!(segment->flags & TCP_ACK))
        flow->opener = sender + 1;
    flow->synchronised[sender] = true;
    flow->first_sequence[sender] = segment->sequence;
    flow->streams[sender] = (struct reassembly){.started = true, .next = segment->sequence + 1};
}

void flow_add(struct flow *flow, const struct segment *segment)
{
    int sender = memcmp(&segment->from, &flow->ends[0], sizeof segment->from) != 0;

    if (segment->flags & TCP_SYN)
        synchronise(flow, sender, segment);
    flow->last_time = segment->time;
    flow->closed |= (segment->flags & (TCP_FIN | TCP_RST)) != 0;
    if (segment->data.size + segment->missing == 0 || segment->flags & (TCP_SYN | TCP_RST))
        return;
    /* Only from segments with data: a bare acknowledgement may be captured ahead of its bytes. */
    if (segment->flags & TCP_ACK)
        reassembly_skip_to(&flow->streams[!sender], segment->acknowledged, segment->time,
                           sink_of(flow, !sender));
    reassembly_add(&flow->streams[sender], segment, sink_of(flow, sender));
}

void flow_finish(struct flow *flow)
{
    for (int sender = 0; sender < 2; sender++)
        reassembly_finish(&flow->streams[sender], sink_of(flow, sender));
    if (flow->undecided != NULL)
        try_to_decide(flow, true);
    forget_undecided(flow);
    if (flow->decided != NULL) {
        conversation_break(&flow->decided->conversation, true);
        conversation_free(&flow->decided->conversation);
        free(flow->decided);
    }
    *flow =
        (struct flow){{flow->ends[0], flow->ends[1]}, flow->output, flow->next, flow->last_time};
}
