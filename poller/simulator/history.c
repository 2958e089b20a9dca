#include "simulator/history.h"

#include <stdlib.h>

#include "base/clock.h"
#include "core/csv_row.h"
#include "core/text.h"

struct recorder {
    FILE *file;
    int64_t start;
};

static void record_event(void *context, const struct plant *plant, const char *event)
{
    const struct recorder *recorder = context;
    struct buffer name = {0};

    csv_add_cell(&name, plant->name);
    fprintf(recorder->file, "%s,%s,%s,%.9f,%lld,%.6f,%.6f,%.3f\n",
            time_format(recorder->start + plant->age * SECOND).text, buffer_text(&name), event,
            (double)plant->run_seconds / 3600, (long long)plant->starts, plant->energy_kwh,
            plant->fuel_used, plant->fuel_litres / PLANT_TANK_LITRES * 100);
    buffer_free(&name);
}

static void add_poll(struct buffer *out, struct simulated *simulated, int64_t elapsed,
                     const char *time)
{
    const struct device *device = simulated->device;
    const struct plan *plan = device_plan(device);

    simulated_update(simulated, elapsed / SECOND);
    for (size_t i = 0; i < plan->read_count; i++) {
        const struct read *read = &plan->reads[i];
        struct request request = {.unit = device->unit,
                                  .function = (uint8_t)read->table,
                                  .address = read->address,
                                  .count = read->count};
        uint8_t frame[FRAME_MAX];

        if (read->every > 0 && elapsed % read->every >= device->interval)
            continue;
        buffer_add_text(out, time);
        buffer_add_byte(out, ',');
        csv_add_cell(out, device->name);
        buffer_add_byte(out, ',');
        buffer_add_hex(out, (struct bytes){frame, request_build_read(&request, frame)});
        buffer_add_byte(out, ',');
        buffer_add_hex(out, (struct bytes){frame, simulated_read(simulated, &request, frame)});
        buffer_add_byte(out, '\n');
    }
}

static void tell_all(struct world *world, struct recorder *recorder, const char *event)
{
    for (size_t i = 0; i < world->plant_count && recorder->file != NULL; i++) {
        world->plants[i].on_event = record_event;
        world->plants[i].context = recorder;
        record_event(recorder, &world->plants[i], event);
    }
}

void history_write(struct world *world, int64_t end, FILE *out, FILE *record)
{
    struct recorder recorder = {record, world->start};
    int64_t *due = memory_zeroed(world->fleet->device_count, sizeof *due);
    struct buffer rows = {0};

    fputs("time,device,request,response\n", out);
    if (record != NULL)
        fputs("time,device,event,run_hours,start_count,energy_kwh,fuel_used,fuel_level\n", record);
    tell_all(world, &recorder, "first_poll");
    for (int64_t elapsed = 0, next = NEVER; elapsed < end - world->start && !ferror(out);
         elapsed = next, next = NEVER) {
        struct time_text time = time_format(world->start + elapsed);

        for (size_t i = 0; i < world->fleet->device_count; i++) {
            if (due[i] == elapsed) {
                add_poll(&rows, &world->devices[i], elapsed, time.text);
                due[i] += world->devices[i].device->interval;
            }
            next = LESSER(next, due[i]);
        }
        fwrite(buffer_text(&rows), 1, rows.size, out);
        rows.size = 0;
    }
    tell_all(world, &recorder, "last_poll");
    buffer_free(&rows);
    free(due);
}
