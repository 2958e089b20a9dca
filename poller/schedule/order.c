#include "schedule/order.h"

#include <stdlib.h>

#include "base/clock.h"

#define EFFECT_PATIENCE (10 * SECOND)
#define EXCEPTION_DEVICE_FAILURE 4

void order_free(struct order *order)
{
    free(order->device_name);
    free(order->name);
    free(order->value);
    buffer_free(&order->requests);
    buffer_free(&order->responses);
    free(order);
}

void order_end(struct order *order, const char *outcome, const char *detail)
{
    order->phase = ORDER_DONE;
    order->outcome = outcome;
    problem_set(&order->detail, "%s", detail);
    fleet_release(order->fleet);
    order->fleet = NULL;
    order->device = NULL;
}

static bool refuse(struct order *order, const char *reason)
{
    order_end(order, "refused", reason);
    return false;
}

bool order_accept(struct order *order, struct fleet *fleet, int64_t now)
{
    for (size_t i = 0; fleet != NULL && i < fleet->device_count; i++)
        if (strcmp(fleet->devices[i].name, order->device_name) == 0)
            order->device = &fleet->devices[i];
    if (order->device == NULL || order->device->endpoint == NULL)
        return refuse(order, "the poller no longer polls the device");
    if (!device_allows_commands(order->device))
        return refuse(order, "the device does not allow commands");
    if (!write_prepare(order->device->model->profile, order->device->unit, order->name,
                       order->value, &order->write, &order->obstacle))
        return refuse(order, order->obstacle.message);
    order->fleet = fleet_hold(fleet);
    order->since = now;
    /* The settings that limit this one are read afresh: they can be changed on the device too. */
    order->phase = write_check_rules(&order->write, NULL, 0, &order->obstacle) == VALUES_AGREE
                       ? ORDER_READY
                       : ORDER_GUARDING;
    problem_set(&order->obstacle, "the device could not be reached");
    return true;
}

void order_abandon(struct order *order, const char *reason)
{
    if (order->phase == ORDER_CHECKING)
        order_end(order, "unconfirmed", reason);
    else
        order_end(order, order->sent > 0 ? "unknown" : "refused", reason);
}

int64_t order_deadline(const struct order *order)
{
    if (order->phase == ORDER_CHECKING)
        return order->since + GREATER(EFFECT_PATIENCE, 3 * order->device->timeout);
    return order->expires;
}

void order_check_time(struct order *order, int64_t now, int64_t wall)
{
    if (now < order_deadline(order) && (order->sent > 0 || wall < order->expires_wall))
        return;
    if (order->sent == 0)
        order_end(order, "expired", order->obstacle.message);
    else
        order_abandon(order, order->phase == ORDER_CHECKING
                                 ? order->obstacle.message
                                 : "it expired when only a part was written");
}

static struct block *blocks_of_poll(const struct profile *profile, struct bytes poll, size_t *count)
{
    struct poll_reader reader = poll_read(poll);
    struct block *blocks = NULL;
    struct record record;

    while (poll_next(&reader, &record))
        block_of_record(profile, &record, APPEND(blocks, *count));
    return blocks;
}

void order_take_poll(struct order *order, struct bytes poll, int64_t began)
{
    bool guarding = order->phase == ORDER_GUARDING;

    if (began < order->since || (!guarding && order->phase != ORDER_CHECKING))
        return;

    size_t count = 0;
    struct block *blocks = blocks_of_poll(order->write.profile, poll, &count);
    enum verdict_of_values verdict = (guarding ? write_check_rules : write_check_effect)(
        &order->write, blocks, count, &order->obstacle);

    free(blocks);
    order->looks++;
    if (guarding && verdict == VALUES_DISAGREE) {
        refuse(order, order->obstacle.message);
    } else if (guarding && verdict == VALUES_AGREE) {
        order->phase = ORDER_READY;
    } else if (verdict == VALUES_AGREE) {
        order_end(order, "confirmed", "");
    }
}

static void add_element(struct buffer *array, struct bytes frame)
{
    buffer_add_text(array, frame.size > 0 ? ",\\\\x" : ",NULL");
    for (size_t i = 0; i < frame.size; i++)
        buffer_printf(array, "%02x", frame.data[i]);
}

size_t order_next_request(struct order *order, int64_t wall, struct request *request,
                          uint8_t frame[FRAME_MAX])
{
    const char *coil_on = order->device->cells[FLEET_COIL_ON];

    request->unit = order->device->unit;

    size_t size = write_build(&order->write, order->sent,
                              coil_on ? (uint16_t)strtoul(coil_on, NULL, 16) : 0, request, frame);

    if (order->sent++ == 0)
        order->sent_wall = wall;
    add_element(&order->requests, (struct bytes){frame, size});
    return size;
}

static void end_unanswered(struct order *order, const struct frame *frame)
{
    int code = frame->outcome == OUTCOME_EXCEPTION
                   ? reply_exception_code(frame->framing, frame->response)
                   : -1;
    /* These three do not say that nothing was done. */
    bool rejected = code >= 0 && code != EXCEPTION_DEVICE_FAILURE &&
                    code != EXCEPTION_ACKNOWLEDGE && code != EXCEPTION_GATEWAY_TARGET;
    struct buffer detail = {0};

    if (code >= 0)
        buffer_printf(&detail, "the answer was exception %d, %s", code, exception_name(code));
    else
        buffer_printf(&detail, "no good reply came (%s); it is not sent again",
                      outcome_names[frame->outcome]);
    if (order->sent > 1)
        buffer_printf(&detail, "; %u of its %u registers were written before", order->sent - 1,
                      write_request_count(&order->write));
    order_end(order, rejected ? "rejected" : "unknown", buffer_text(&detail));
    buffer_free(&detail);
}

void order_take_reply(struct order *order, const struct frame *frame, int64_t now)
{
    add_element(&order->responses, frame->response);
    if (frame->outcome != OUTCOME_OK) {
        end_unanswered(order, frame);
    } else if (order->sent < write_request_count(&order->write)) {
        return;
    } else if (!write_can_be_confirmed(&order->write)) {
        order_end(order, "acknowledged", "");
    } else {
        order->phase = ORDER_CHECKING;
        order->since = now;
        order->looks = 0;
        problem_set(&order->obstacle, "the device could not be read afterwards");
    }
}
