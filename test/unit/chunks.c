/* The chunk codec, and the two ways of computing a CRC. */
#include <stdlib.h>

#include "core/chunk.h"
#include "core/column.h"
#include "core/crc16.h"
#include "unit.h"

#define POLLS_MAX 120

static void both_crcs_match_the_bitwise_one(void **state)
{
    struct buffer data = {0};

    seed(1);
    add_random(&data, 1200);
    for (size_t size = 0; size < 1100; size++) {
        struct bytes bytes = bytes_slice(buffer_bytes(&data), size % 37, size);
        size_t cut = random_below(size + 1);

        assert_int_equal(crc16_by_table(CRC16_START, bytes), bitwise_crc(bytes));
        assert_int_equal(crc16_continue(crc16(bytes_slice(bytes, 0, cut)), bytes_from(bytes, cut)),
                         bitwise_crc(bytes));
    }
    buffer_free(&data);
}

static void any_column_comes_back(void **state)
{
    int64_t values[300];
    int64_t read[300];

    for (unsigned round = 0; round < 600; round++) {
        seed(round);

        size_t count = 1 + random_below(COUNT_OF(values));
        uint64_t level = random_bits();
        uint64_t step = random_below(2) ? random_bits() >> random_below(64) : 0;
        unsigned calm = random_below(64);
        struct buffer stored = {0};
        struct bytes column;

        for (size_t i = 0; i < count; i++)
            values[i] = (int64_t)((level += step) + (random_bits() >> calm >> (calm > 0)));
        column_write(&stored, values, count);

        struct bytes rest = buffer_bytes(&stored);

        assert_true(column_skip(&rest, &column) && rest.size == 0 &&
                    column_read(column, read, count));
        assert_memory_equal(read, values, count * sizeof *values);
        buffer_free(&stored);
    }
}

static void add_random_frame(struct buffer *poll)
{
    struct buffer parts[4] = {0};
    int transaction = random_below(2) ? -1 : (int)random_below(65536);
    int function = 1 + random_below(4);
    int count = (int[]){1, 9, 82, 125}[random_below(4)];

    add_read(&parts[0], transaction, 1, function, 100 * random_below(2), count);
    add_random(&parts[2], function <= 2 ? (count + 7) / 8 : count * 2);
    add_values(&parts[1], transaction, 1, function, buffer_bytes(&parts[2]));
    add_random(&parts[3], random_below(6) ? 0 : random_below(40));
    poll_add(poll, &(struct frame){
                       .offset = (int64_t)random_below(9000000) - 4000000,
                       .latency = random_below(3) ? (int64_t)random_below(500000) : LATENCY_NONE,
                       .framing = transaction < 0 ? FRAMING_RTU : FRAMING_TCP,
                       .outcome = random_below(4) ? OUTCOME_OK : random_below(OUTCOME_COUNT),
                       .request = buffer_bytes(&parts[0]),
                       .response = buffer_bytes(&parts[1]),
                       .stray = buffer_bytes(&parts[3]),
                       .note = bytes_of_text(random_below(9) ? "" : "refused")});
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        buffer_free(&parts[i]);
}

static size_t make_polls(struct stored_poll *polls, struct buffer *storage)
{
    size_t count = 1 + random_below(POLLS_MAX);

    for (size_t i = 0; i < count; i++) {
        storage[i].size = 0;
        for (unsigned frames = random_below(5); frames > 0; frames--)
            add_random_frame(&storage[i]);
        if (storage[i].size > 0 && random_below(10) == 0)
            storage[i].data[random_below(storage[i].size)] ^= 1 << random_below(8);
        polls[i] = (struct stored_poll){(int64_t)i * 10000000 + random_below(3000), 0,
                                        buffer_bytes(&storage[i])};
        polls[i].digest = random_below(20) ? poll_digest(polls[i].frames) : (int32_t)random_bits();
    }
    return count;
}

static void any_polls_come_back_and_any_damage_is_noticed(void **state)
{
    struct stored_poll polls[POLLS_MAX];
    struct buffer storage[POLLS_MAX] = {0};
    struct buffer stored = {0};
    struct buffer frames = {0};
    struct chunk chunk = {0};

    for (unsigned round = 0; round < 60; round++) {
        seed(round);

        size_t count = make_polls(polls, storage);

        chunk_write(&stored, round, polls, count);
        assert_int_equal(chunk_open(&chunk, buffer_bytes(&stored), round, NULL), CHUNK_SOUND);
        assert_int_equal(chunk.poll_count, count);
        for (size_t i = 0; i < count; i++, frames.size = 0) {
            chunk_add_frames(&chunk, i, &frames);
            assert_bytes_equal(buffer_bytes(&frames), polls[i].frames);
            assert_int_equal(chunk.times[i], polls[i].time);
            assert_int_equal(chunk_digest(&chunk, i, polls[i].frames), polls[i].digest);
        }
        assert_int_equal(chunk_open(&chunk, buffer_bytes(&stored), round + 1, NULL), CHUNK_DAMAGED);
        for (int i = 0; i < 30; i++) {
            size_t at = random_below(stored.size);
            unsigned bit = 1U << random_below(8);

            assert_int_not_equal(chunk_open(&chunk, (struct bytes){stored.data, at}, round, NULL),
                                 CHUNK_SOUND);
            stored.data[at] ^= bit;
            assert_int_not_equal(chunk_open(&chunk, buffer_bytes(&stored), round, NULL),
                                 CHUNK_SOUND);
            stored.data[at] ^= bit;
        }
    }
    for (size_t i = 0; i < POLLS_MAX; i++)
        buffer_free(&storage[i]);
    buffer_free(&stored);
    buffer_free(&frames);
}

SUITE(chunks, cmocka_unit_test(both_crcs_match_the_bitwise_one),
      cmocka_unit_test(any_column_comes_back),
      cmocka_unit_test(any_polls_come_back_and_any_damage_is_noticed));
