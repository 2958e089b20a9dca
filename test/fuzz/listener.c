/* The listener and the conversation on top of it call a pair ok only if it is. */
#include "fuzz.h"

#include "protocol/conversation.h"

static void check(void *context, int unit, const struct frame *frame)
{
    assert(frame->outcome != OUTCOME_OK ||
           frame_judge(frame, (struct reply_rules){true, REPLY_UNIT_ANY}) == OUTCOME_OK);
    assert(frame->latency >= LATENCY_NONE && frame->stray.size <= 2 * FRAME_MAX);
}

static struct reply_rules rules_of(void *context, uint8_t unit)
{
    return (struct reply_rules){unit & 1, unit == 2 ? REPLY_UNIT_ANY : REPLY_UNIT_SAME};
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes input = {data, size};
    struct listener listener = {check, rules_of, NULL, 1000000, 3000000};
    struct conversation conversation;
    uint8_t storage[260];
    int64_t time = 0;

    conversation_init(&conversation, take_byte(&input) & 1, check, NULL);
    while (input.size > 0) {
        uint8_t action = take_byte(&input);
        struct bytes chunk = take_chunk(&input, storage);

        time += (int64_t)(action >> 1) * (action >> 1) * 5000;
        listener_feed(&listener, chunk, time);
        conversation_feed(&conversation, action & 1, chunk, time);
        if (action == 255)
            conversation_break(&conversation, false);
        assert(listener.input.size <= FRAME_MAX);
    }
    listener_expire(&listener, INT64_MAX);
    conversation_break(&conversation, true);
    listener_free(&listener);
    conversation_free(&conversation);
    return 0;
}
