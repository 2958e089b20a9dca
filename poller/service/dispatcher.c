/* The controller's part in writes: it claims them in the database, and reports how they ended. */
#include "base/clock.h"
#include "core/text.h"
#include "service/service.h"

static void append_orders(struct order **list, struct order *orders)
{
    while (*list != NULL)
        list = &(*list)->next;
    *list = orders;
}

void dispatcher_take_done(void *context, struct order *order)
{
    struct service *service = context;

    log_info("command %lld, %s on %s: %s%s%s", (long long)order->id, order->name,
             order->device_name, order->outcome, *order->detail.message ? ": " : "",
             order->detail.message);
    pthread_mutex_lock(&service->lock);
    append_orders(&service->done_orders, order);
    pthread_mutex_unlock(&service->lock);
}

void dispatcher_refuse_untaken(struct service *service)
{
    pthread_mutex_lock(&service->lock);
    struct order *orders = service->new_orders;
    service->new_orders = NULL;
    pthread_mutex_unlock(&service->lock);
    while (orders != NULL) {
        struct order *order = orders;

        orders = order->next;
        order->next = NULL;
        order_abandon(order, "the poller stopped");
        dispatcher_take_done(service, order);
    }
}

static const char *array_elements(struct buffer *elements)
{
    return elements->size > 0 ? buffer_text(elements) + 1 : NULL;
}

bool dispatcher_report(struct service *service)
{
    for (;;) {
        pthread_mutex_lock(&service->lock);
        struct order *order = service->done_orders;
        pthread_mutex_unlock(&service->lock);
        if (order == NULL)
            return true;

        struct time_text sent_at = time_format(order->sent_wall);

        if (!db_run(&service->controller.db,
                    "SELECT fleetlog._finish_command($1, $2, $3, $4, $5,"
                    " ('{' || $6 || '}')::bytea[], ('{' || $7 || '}')::bytea[])",
                    integer_text(order->id).text, service->process_id, order->outcome,
                    order->detail.message, order->sent > 0 ? sent_at.text : NULL,
                    array_elements(&order->requests), array_elements(&order->responses)))
            return false;
        pthread_mutex_lock(&service->lock);
        service->done_orders = order->next;
        pthread_mutex_unlock(&service->lock);
        order_free(order);
    }
}

static bool name_process(struct service *service)
{
    PGresult *result = db_select(&service->controller.db, "SELECT gen_random_uuid()");

    if (result != NULL)
        text_copy(service->process_id, sizeof service->process_id, db_cell(result, 0, 0));
    return db_succeeded(result);
}

bool dispatcher_claim(struct service *service, const char *host, const char *fleet_version)
{
    if (*service->process_id == '\0' && !name_process(service))
        return false;

    /* From before the question, so that a slow answer shortens the time left. */
    int64_t asked = clock_steady();
    int64_t asked_wall = clock_wall();
    PGresult *result =
        db_query(&service->controller.db,
                 "SELECT * FROM fleetlog._claim_commands($1, " CLAIMANT ", $4, $5, $6)",
                 service->options.poller, service->state.identity, host, service->process_id,
                 fleet_version, service->options.allow_commands ? "true" : "false");
    int count = result != NULL && service->options.allow_commands ? PQntuples(result) : 0;

    for (int row = 0; row < count; row++) {
        struct order *order = memory_zeroed(1, sizeof *order);
        const char *value = db_cell(result, row, 3);

        order->id = db_integer(result, row, 0);
        order->device_name = memory_copy_text(db_cell(result, row, 1));
        order->name = memory_copy_text(db_cell(result, row, 2));
        order->value = value ? memory_copy_text(value) : NULL;
        order->expires = asked + db_integer(result, row, 4);
        order->expires_wall = asked_wall + db_integer(result, row, 4);
        pthread_mutex_lock(&service->lock);
        append_orders(&service->new_orders, order);
        pthread_mutex_unlock(&service->lock);
    }
    if (count > 0)
        uv_async_send(&service->news);
    return db_succeeded(result);
}
