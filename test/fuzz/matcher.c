/* Whatever comes and whenever, an accepted reply is sound and no byte is unaccounted for. */
#include "fuzz.h"

#include "protocol/matcher.h"

static void count_late(void *total, const struct debt *debt, struct bytes reply)
{
    *(size_t *)total += reply.size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct bytes input = {data, size};
    size_t fed = 0;
    size_t accounted = 0;
    struct matcher matcher = {take_byte(&input) & 1, count_late, &accounted};
    uint8_t storage[260];

    for (uint16_t step = 0; input.size > 0; step++) {
        uint8_t action = take_byte(&input);
        struct frame frame;
        struct bytes values;

        if (action < 64 && !matcher.waiting) {
            struct debt asked = {{matcher.framing, matcher.framing ? step : 0, 1 + (action & 1),
                                  1 + (action >> 1 & 3), take_byte(&input) * 3,
                                  1 + take_byte(&input) % 20},
                                 {action & 8, action & 16 ? REPLY_UNIT_ANY : REPLY_UNIT_SAME},
                                 .sent_at = step,
                                 .expires = step + 9};

            asked.sent_size = request_build_read(&asked.request, asked.sent);
            matcher_expect(&matcher, &asked);
            continue;
        }
        if (action < 64) {
            matcher_give_up(&matcher, &frame);
        } else {
            struct bytes chunk = take_chunk(&input, storage);

            fed += chunk.size;
            if (!matcher_feed(&matcher, chunk, &frame))
                continue;
        }
        accounted += frame.response.size + frame.stray.size + frame.stray_lost;
        assert(frame.stray.size <= STRAY_MAX && frame.response.size <= FRAME_MAX);
        assert(frame.outcome != OUTCOME_OK ||
               reply_judge(&matcher.asked.request, frame.response, matcher.asked.rules, &values) ==
                   OUTCOME_OK);
    }
    assert(fed == accounted + matcher.input.size + matcher.skipped.size + matcher.skipped_lost);
    assert(matcher.input.size <= FRAME_MAX);
    matcher_free(&matcher);
    return 0;
}
