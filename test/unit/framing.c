/* CRC, framing and the raw row's layout. */
#include <stdlib.h>

#include "core/crc16.h"
#include "core/poll.h"
#include "unit.h"

static const struct reply_rules strict = {.unit = REPLY_UNIT_SAME};

static void crc_matches_the_definition_at_any_length_and_split(void **state)
{
    seed(1);
    assert_int_equal(crc16(bytes_of_text("123456789")), 19255);
    for (size_t size = 1; size < 700; size++) {
        /* An allocation of its own size, so that reading past either end is caught. */
        uint8_t *data = malloc(size);
        struct bytes bytes = {data, size};
        size_t cut = random_below(size);

        for (size_t i = 0; i < size; i++)
            data[i] = random_below(256);
        assert_int_equal(crc16(bytes), bitwise_crc(bytes));
        assert_int_equal(crc16_continue(crc16(bytes_slice(bytes, 0, cut)), bytes_from(bytes, cut)),
                         bitwise_crc(bytes));
        free(data);
    }
}

struct exchange {
    enum framing framing;
    struct buffer request, reply, data;
};

static struct exchange random_exchange(void)
{
    int transaction = random_below(2) ? -1 : (int)random_below(65536);
    int unit = random_below(256);
    int function = 1 + random_below(4);
    int count = 1 + random_below(random_below(2) ? 3 : function <= 2 ? 2000 : 125);
    struct exchange exchange = {transaction < 0 ? FRAMING_RTU : FRAMING_TCP};

    add_random(&exchange.data, function <= 2 ? (count + 7) / 8 : count * 2);
    add_read(&exchange.request, transaction, unit, function, random_below(3) * random_below(30000),
             count);
    add_values(&exchange.reply, transaction, unit, function, buffer_bytes(&exchange.data));
    return exchange;
}

static void free_exchange(struct exchange *exchange)
{
    buffer_free(&exchange->request);
    buffer_free(&exchange->reply);
    buffer_free(&exchange->data);
}

static void sound_exchanges_are_recognised_and_rebuilt(void **state)
{
    seed(2);
    for (int i = 0; i < 5000; i++) {
        struct exchange exchange = random_exchange();
        struct request request;
        struct bytes data;
        uint8_t built[FRAME_MAX];

        assert_int_equal(framing_recognise(buffer_bytes(&exchange.request)), exchange.framing);
        assert_true(request_parse(exchange.framing, buffer_bytes(&exchange.request), &request));
        assert_int_equal(reply_judge(&request, buffer_bytes(&exchange.reply), strict, &data),
                         OUTCOME_OK);
        assert_bytes_equal(data, buffer_bytes(&exchange.data));
        assert_bytes_equal((struct bytes){built, request_build_read(&request, built)},
                           buffer_bytes(&exchange.request));
        free_exchange(&exchange);
    }
}

static void damaged_replies_are_never_ok(void **state)
{
    seed(3);
    for (int i = 0; i < 5000; i++) {
        struct exchange exchange = random_exchange();
        struct request request;
        struct bytes data;
        /* Without a CRC only the nine bytes before the data can be checked. */
        size_t checked = exchange.framing == FRAMING_RTU ? exchange.reply.size : 9;

        request_parse(exchange.framing, buffer_bytes(&exchange.request), &request);
        if (i % 3 == 0)
            exchange.reply.size = random_below(exchange.reply.size);
        else if (i % 3 == 1)
            add_random(&exchange.reply, 1 + random_below(3));
        else
            exchange.reply.data[random_below(checked)] ^= 1 + random_below(255);
        assert_int_not_equal(reply_judge(&request, buffer_bytes(&exchange.reply), strict, &data),
                             OUTCOME_OK);
        free_exchange(&exchange);
    }
}

static struct frame random_frame(struct exchange *exchange)
{
    struct bytes noise = buffer_bytes(&exchange->data);

    exchange->reply.size -= random_below(5) == 0;
    return (struct frame){
        .offset = (int64_t)random_bits() >> (8 + random_below(56)),
        .latency =
            random_below(3) ? (int64_t)(random_bits() >> (1 + random_below(63))) : LATENCY_NONE,
        .framing = exchange->framing,
        .outcome = random_below(2) ? OUTCOME_OK : random_below(OUTCOME_COUNT),
        .request = buffer_bytes(&exchange->request),
        .response = buffer_bytes(&exchange->reply),
        .stray = bytes_slice(noise, 0, random_below(2) * random_below(noise.size)),
        .stray_lost = random_below(2) * random_below(100000),
        .note = bytes_slice(noise, 0, random_below(2)),
    };
}

static void a_poll_gives_back_every_frame(void **state)
{
    seed(4);
    for (int i = 0; i < 2000; i++) {
        struct exchange exchanges[4];
        struct frame frames[4];
        struct buffer poll = {0};
        struct record record;

        for (int j = 0; j < 4; j++) {
            exchanges[j] = random_exchange();
            frames[j] = random_frame(&exchanges[j]);
            poll_add(&poll, &frames[j]);
        }

        struct poll_reader reader = poll_read(buffer_bytes(&poll));

        for (int j = 0; j < 4; j++) {
            struct frame_storage storage;

            assert_true(poll_next(&reader, &record));

            struct frame frame = record_frame(&record, &storage);

            assert_true(frame.offset == frames[j].offset && frame.latency == frames[j].latency &&
                        frame.framing == frames[j].framing && frame.outcome == frames[j].outcome &&
                        frame.stray_lost == frames[j].stray_lost);
            assert_bytes_equal(frame.request, frames[j].request);
            assert_bytes_equal(frame.response, frames[j].response);
            assert_bytes_equal(frame.stray, frames[j].stray);
            assert_bytes_equal(frame.note, frames[j].note);
            free_exchange(&exchanges[j]);
        }
        assert_false(poll_next(&reader, &record) || reader.damaged);
        buffer_free(&poll);
    }
}

/* Written out by hand from docs/storage.md. Stored rows and their keys depend on every byte. */
static void the_layout_is_as_documented(void **state)
{
    const uint8_t request[] = {1, 3, 0, 0, 0, 1, 0x84, 0x0A};
    const uint8_t reply[] = {1, 3, 2, 0x11, 0x11, 0x74, 0x18};
    const uint8_t expected[] = {1, 0x46, 0, 0xAC, 0x02, 1, 0, 1, 0x74, 0x18, 0x11, 0x11, 0x08, 0x05,
                                1, 8,    1, 3,    0,    0, 0, 1, 0x84, 0x0A, 0,    1,    0x11, 7};
    struct buffer poll = {0};

    poll_add(&poll, &(struct frame){0, 300, FRAMING_RTU, OUTCOME_OK, {request, 8}, {reply, 7}});
    poll_add(&poll, &(struct frame){-3,
                                    LATENCY_NONE,
                                    FRAMING_RTU,
                                    OUTCOME_TIMEOUT,
                                    {request, 8},
                                    .stray = {reply + 3, 1},
                                    .stray_lost = 7});
    assert_bytes_equal(buffer_bytes(&poll), (struct bytes){expected, sizeof expected});
    buffer_free(&poll);
}

SUITE(framing, cmocka_unit_test(crc_matches_the_definition_at_any_length_and_split),
      cmocka_unit_test(sound_exchanges_are_recognised_and_rebuilt),
      cmocka_unit_test(damaged_replies_are_never_ok),
      cmocka_unit_test(a_poll_gives_back_every_frame),
      cmocka_unit_test(the_layout_is_as_documented));
