/* The matcher, the visitor and the listener, on a fake clock and a wire that misbehaves. */
#include "core/parse.h"
#include "protocol/listener.h"
#include "protocol/matcher.h"
#include "schedule/visitor.h"
#include "unit.h"

static void ignore_late(void *context, const struct debt *debt, struct bytes reply)
{
}

static struct debt question(struct request request, int64_t now)
{
    struct debt asked = {
        request, {.unit = REPLY_UNIT_SAME}, .sent_at = now, .expires = now + 10 * SECOND};

    asked.sent_size = request_build_read(&request, asked.sent);
    return asked;
}

static void add_junk(struct buffer *stream, int transaction, const struct debt *asked,
                     bool may_echo)
{
    struct buffer data = {0};

    add_random(&data, 2 + 2 * random_below(20));
    if (may_echo && random_below(2))
        buffer_add(stream, (struct bytes){asked->sent, asked->sent_size});
    if (random_below(2))
        add_random(stream, random_below(12));
    if (random_below(2))
        add_values(stream, transaction < 0 ? -1 : transaction ^ 1, 7, 3, buffer_bytes(&data));
    if (random_below(2))
        buffer_add_text(stream, "www.usr.cn");
    buffer_free(&data);
}

static void the_reply_is_found_in_any_junk_however_it_is_cut(void **state)
{
    seed(10);
    for (int i = 0; i < 20000; i++) {
        int transaction = i % 2 ? -1 : 300 + i;
        struct matcher matcher = {transaction < 0 ? FRAMING_RTU : FRAMING_TCP, ignore_late};
        struct debt asked =
            question((struct request){matcher.framing, transaction < 0 ? 0 : transaction, 1, 3,
                                      random_below(1000), 1 + random_below(20)},
                     0);
        struct buffer data = {0}, reply = {0}, stream = {0};
        bool refused = random_below(4) == 0;
        bool settled = false;
        struct frame frame;

        add_random(&data, asked.request.count * 2);
        if (refused)
            add_frame(&reply, transaction, (struct bytes){(uint8_t[]){1, 0x83, 2}, 3});
        else
            add_values(&reply, transaction, 1, 3, buffer_bytes(&data));
        add_junk(&stream, transaction, &asked, true);
        buffer_add(&stream, buffer_bytes(&reply));
        add_junk(&stream, transaction, &asked, false);
        matcher_expect(&matcher, &asked);

        size_t fed = 0;

        for (size_t size; !settled && fed < stream.size; fed += size) {
            size = 1 + random_below(stream.size - fed);
            settled = matcher_feed(&matcher, bytes_slice(buffer_bytes(&stream), fed, size), &frame);
        }
        if (!settled)
            matcher_give_up(&matcher, &frame);
        assert_int_equal(frame.outcome, refused ? OUTCOME_EXCEPTION : OUTCOME_OK);
        assert_bytes_equal(frame.response, buffer_bytes(&reply));
        assert_int_equal(frame.stray.size + frame.stray_lost + reply.size, fed);
        matcher_free(&matcher);
        buffer_free(&data);
        buffer_free(&reply);
        buffer_free(&stream);
    }
}

/* A unit that answers in order, up to 9 s late or never. Each register holds its address. */
struct slow_unit {
    struct {
        int64_t at;
        struct request request;
    } queue[4096];
    size_t first, end;
};

static void slow_unit_hear(struct slow_unit *unit, struct request request, int64_t now)
{
    int64_t at = now + (random_below(6) ? 10 * MILLISECOND : random_below(9000) * MILLISECOND);

    if (random_below(8) == 0)
        return;
    unit->queue[unit->end].at = unit->end > 0 ? GREATER(at, unit->queue[unit->end - 1].at) : at;
    unit->queue[unit->end++].request = request;
}

static bool slow_unit_speak(struct slow_unit *unit, int64_t now, struct matcher *matcher,
                            struct frame *frame)
{
    if (unit->first == unit->end || unit->queue[unit->first].at > now)
        return false;

    struct request request = unit->queue[unit->first++].request;
    uint8_t data[250];
    struct buffer reply = {0};

    for (int i = 0; i < request.count; i++)
        put_be16(data + 2 * i, request.address + i);
    add_values(&reply, -1, 1, 3, (struct bytes){data, request.count * 2});

    bool settled = matcher_feed(matcher, buffer_bytes(&reply), frame);

    buffer_free(&reply);
    return settled;
}

static int poll_slow_unit(const struct device *device)
{
    static struct slow_unit unit;
    struct matcher matcher = {FRAMING_RTU, ignore_late};
    struct visitor visitor;
    int good = 0;

    unit.first = unit.end = 0;
    visitor_init(&visitor, device, 0);
    for (int64_t now = 0; now < 10 * MINUTE; now += 10 * MILLISECOND) {
        struct request request = {0};
        struct frame frame;
        bool settled = slow_unit_speak(&unit, now, &matcher, &frame);

        if (!settled && matcher.waiting && now >= matcher.asked.sent_at + SECOND) {
            matcher_give_up(&matcher, &frame);
            settled = true;
        }
        if (settled) {
            visitor_record(&visitor, &frame, now);
            good += frame.outcome == OUTCOME_OK;
            if (frame.outcome == OUTCOME_OK)
                assert_int_equal(get_be16(frame.response.data + 3),
                                 get_be16(frame.request.data + 2));
        }
        if (!matcher.waiting && now >= visitor_ready_at(&visitor) &&
            (visitor.visiting || visitor_begin(&visitor, now, now)) &&
            visitor_question(&visitor, &matcher.debts, now, &request)) {
            struct debt asked = question(request, now);

            matcher_expect(&matcher, &asked);
            slow_unit_hear(&unit, request, now);
        }
    }
    visitor_free(&visitor);
    matcher_free(&matcher);
    return good;
}

static void no_late_reply_ever_answers_another_read(void **state)
{
    static const char *const types[] = {"u16", "u32", "u64"};

    for (int round = 0; round < 60; round++) {
        struct fleet *fleet = fleet_create();
        const char *cells[FLEET_COLUMN_COUNT] = {
            "site", "device",
            "p", [FLEET_INTERVAL] = "1s", [FLEET_RETRIES] = round % 2 ? "0" : "2"};
        struct problem problem;

        seed(100 + round);
        fleet_add_profile(fleet, "p",
                          profile_of("name,table,address,type\na,holding,0,%s\n"
                                     "b,holding,1000,%s\nc,holding,2000,%s\n",
                                     types[round % 3], types[round % 3], types[round / 3 % 3]));
        assert_true(fleet_add_device(fleet, cells, 0, &problem));
        assert_true(poll_slow_unit(fleet->devices) > 60);
        fleet_release(fleet);
    }
}

static void check_pair(void *good, int unit, const struct frame *frame)
{
    if (frame->outcome != OUTCOME_OK)
        return;
    ++*(int *)good;
    assert_int_equal(get_be16(frame->response.data + 3), get_be16(frame->request.data + 2));
}

static struct reply_rules bms_rules(void *context, uint8_t unit)
{
    return (struct reply_rules){true, REPLY_UNIT_SAME};
}

static void the_listener_pairs_rightly_and_recovers_from_damage(void **state)
{
    struct listener listener = {check_pair, bms_rules, &(int){0}, SECOND, 3 * SECOND};
    struct buffer stream = {0};
    int undisturbed = 0;

    seed(11);
    for (int i = 0, clean_run = 0; i < 20000; i++) {
        size_t start = stream.size;
        uint8_t data[2];

        put_be16(data, 100 + random_below(17));
        add_read(&stream, -1, 1, 3, get_be16(data), 1);
        if (random_below(20) > 0)
            add_values(&stream, -1, 1, 3, (struct bytes){data, 2});

        bool damaged = random_below(10) == 0;

        if (damaged)
            stream.data[start + random_below(stream.size - start)] ^= 1 + random_below(255);
        clean_run = damaged || stream.size - start < 15 ? 0 : clean_run + 1;
        undisturbed += clean_run > 1;
    }
    for (size_t fed = 0, size; fed < stream.size; fed += size) {
        size = 1 + random_below(LESSER(stream.size - fed, 40));
        listener_feed(&listener, bytes_slice(buffer_bytes(&stream), fed, size), fed * MILLISECOND);
    }
    listener_expire(&listener, INT64_MAX);
    assert_true(*(int *)listener.context >= undisturbed * 0.99);
    listener_free(&listener);
    buffer_free(&stream);
}

SUITE(matching, cmocka_unit_test(the_reply_is_found_in_any_junk_however_it_is_cut),
      cmocka_unit_test(no_late_reply_ever_answers_another_read),
      cmocka_unit_test(the_listener_pairs_rightly_and_recovers_from_damage));
