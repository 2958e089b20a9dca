#include "cli/commands.h"
#include "cli/table.h"

static const char devices_sql[] =
    "SELECT site, device, state, date_trunc('second', last_seen) AS last_seen,"
    " round(error_rate::numeric, 3) AS error_rate, round(latency_ms::numeric, 1) AS latency_ms,"
    " cause, detail FROM fleetlog.device_health ORDER BY site, device";

static const char pollers_sql[] =
    "SELECT poller, state, host, standby, devices, spooled_polls, dropped_polls, set_aside_polls,"
    " storage_error, notices FROM fleetlog.poller_health ORDER BY poller";

static enum exit_code run(struct invocation *invocation)
{
    bool only_pollers = option_value(invocation, OPT_POLLERS) != NULL;
    struct printer table;

    if (!table_for(invocation, &table))
        return EXIT_BAD_INPUT;

    enum exit_code code = table_print_query(&table, &invocation->db,
                                            only_pollers ? pollers_sql : devices_sql, 0, NULL);

    if (code != EXIT_OK || only_pollers || table.format != FORMAT_TABLE)
        return code;
    putchar('\n');
    return table_print_query(&table, &invocation->db, pollers_sql, 0, NULL);
}

const struct command status_command = {
    .name = "status",
    .arguments = "",
    .summary = "Show whether each device is being read, and the likely cause if not",
    .details =
        "As a table it shows the devices and then the pollers; as CSV or JSON, one or the other.\n",
    .options = {{.id = OPT_POLLERS}, {.id = OPT_FORMAT}, {.id = OPT_DATABASE}},
    .run = run,
};
