/* Moves polls from the spool to the database. They leave the spool only after the commit. */
#include <stdlib.h>

#include "base/clock.h"
#include "core/text.h"
#include "service/service.h"
#include "store/raw_rows.h"

#define UPLOAD_EVERY (500 * MILLISECOND)
#define NO_DEVICE 0

struct known_device {
    struct uid uid;
    int32_t id;
};

struct uploader {
    struct service *service;
    struct db *db;
    struct known_device *devices; /* by uid */
    size_t device_count;
    unsigned fleet_changes; /* when they were fetched */
    bool devices_fetched;
    struct batch batch;
    struct raw_rows rows;
    struct spooled_poll *polls; /* one for each row */
    size_t poll_count;
    struct batch refused;
    struct problem reason;
};

static int compare_uids(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct uid));
}

static void sort_devices(struct uploader *self)
{
    if (self->device_count > 0)
        qsort(self->devices, self->device_count, sizeof *self->devices, compare_uids);
}

static bool fetch_devices(struct uploader *self)
{
    self->fleet_changes = self->service->fleet_changes;

    PGresult *result = db_select(self->db, "SELECT uid, id FROM fleetlog.device");

    self->device_count = 0;
    for (int i = 0; result != NULL && i < PQntuples(result); i++) {
        struct known_device *device = APPEND(self->devices, self->device_count);

        uid_parse(db_cell(result, i, 0), &device->uid);
        device->id = (int32_t)db_integer(result, i, 1);
    }
    sort_devices(self);
    return self->devices_fetched = db_succeeded(result);
}

/* A database that was built anew has other uids, and the same names. */
static bool look_up_stranger(struct uploader *self, struct uid uid, int32_t *id)
{
    char *name = spool_name_of(self->service->spool, uid);
    struct buffer hex = {0};

    buffer_add_hex(&hex, (struct bytes){uid.bytes, sizeof uid.bytes});

    PGresult *result = db_query(self->db,
                                "SELECT id, uid = $1 FROM fleetlog.device WHERE uid = $1"
                                " OR name = $2 ORDER BY 2 DESC LIMIT 1",
                                buffer_text(&hex), name);

    if (result != NULL) {
        *id = PQntuples(result) > 0 ? (int32_t)db_integer(result, 0, 0) : NO_DEVICE;
        if (*id != NO_DEVICE && *db_cell(result, 0, 1) == 'f')
            log_info("device %s: it was created anew, and gets the polls spooled under its name",
                     name);
        *APPEND(self->devices, self->device_count) = (struct known_device){uid, *id};
        sort_devices(self);
    }
    free(name);
    buffer_free(&hex);
    return db_succeeded(result);
}

static bool find_device(struct uploader *self, struct uid uid, int32_t *id)
{
    const struct known_device *known =
        self->device_count == 0
            ? NULL
            : bsearch(&uid, self->devices, self->device_count, sizeof *known, compare_uids);

    if (known == NULL)
        return look_up_stranger(self, uid, id);
    *id = known->id;
    return true;
}

static void on_refused(void *context, size_t index)
{
    struct uploader *self = context;

    batch_add(&self->refused, self->polls[index]);
    self->reason = self->db->problem;
}

static bool store_batch(struct uploader *self)
{
    struct bytes rest = buffer_bytes(&self->batch.data);
    struct spooled_poll poll;

    raw_rows_clear(&self->rows);
    batch_clear(&self->refused);
    self->poll_count = 0;
    if (!db_open(self->db) ||
        ((!self->devices_fetched || self->fleet_changes != self->service->fleet_changes) &&
         !fetch_devices(self)))
        return false;
    for (int32_t id = NO_DEVICE; batch_next(&rest, &poll);) {
        if (!find_device(self, poll.device, &id))
            return false;
        if (id == NO_DEVICE) {
            batch_add(&self->refused, poll);
            problem_set(&self->reason, "their device is not in this database");
            continue;
        }
        *APPEND(self->polls, self->poll_count) = poll;
        raw_rows_add(&self->rows, (struct raw_row){poll.time, id, poll.frames});
    }
    return raw_rows_store(self->db, &self->rows, on_refused, self);
}

static void set_storage_error(struct service *service, const char *message)
{
    pthread_mutex_lock(&service->lock);
    text_copy(service->storage_error, sizeof service->storage_error, message);
    pthread_mutex_unlock(&service->lock);
}

/* Returns how long to wait before the next round. */
static int64_t upload_all(struct uploader *self)
{
    struct service *service = self->service;
    struct spool_receipt receipt;

    for (bool more = true; more && spool_read(service->spool, &self->batch, &receipt);) {
        if (!store_batch(self)) {
            spool_give_back(service->spool);
            self->devices_fetched = false;
            set_storage_error(service, self->db->problem.message);
            return db_worker_failed(&service->uploader, "polls stay in the spool");
        }
        /* A backlog goes at full speed; a trickle gathers, since each commit has its price. */
        more = spool_status(service->spool).polls > 2 * self->batch.polls ||
               self->batch.data.size > (size_t)3 << 20 ||
               worker_is_stopping(&service->uploader.worker);
        spool_remove(service->spool, receipt, &self->refused, self->reason.message);
        service->stored_polls += self->batch.polls - self->refused.polls;
        set_storage_error(service, "");
        db_worker_succeeded(&service->uploader, "polls are being stored again");
        if (self->refused.polls > 0)
            log_warning("%lld polls were refused and are set aside in the spool: %s",
                        (long long)self->refused.polls, self->reason.message);
    }
    return UPLOAD_EVERY;
}

void *uploader_run(void *context)
{
    struct service *service = context;
    struct uploader self = {.service = service, .db = &service->uploader.db};

    while (worker_sleep(&service->uploader.worker, upload_all(&self)))
        continue;
    /* Twice, since the connection may have gone stale while there was nothing to send. */
    upload_all(&self);
    if (service->uploader.failures == 1)
        upload_all(&self);
    db_close(self.db);
    free(self.devices);
    free(self.polls);
    raw_rows_free(&self.rows);
    buffer_free(&self.batch.data);
    buffer_free(&self.refused.data);
    return NULL;
}
