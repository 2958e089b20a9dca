#include "catalog.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "commands/trigger.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "core/poll.h"

enum {
    PROFILE_NAME = 1,
    PROFILE_SOURCE
};
enum {
    LABEL_TABLE = 1,
    LABEL_CODE,
    LABEL_TEXT
};

struct status_entry {
    int64 code;
    struct bytes label;
};

struct status_table {
    struct status_entry *entries; /* by code */
    size_t count;
    char name[];
};

/* One generation of the cache. */
struct cache {
    MemoryContext memory;
    List *profiles;
    List *status_tables;
    struct cache *older;
};

uint64 catalog_generation = 1;

static struct cache *current;
static struct cache *outdated; /* a running function may still point into these */
static Oid watched[3];

static void on_invalidation(Datum argument, Oid relation)
{
    if (current == NULL || (relation != InvalidOid && relation != watched[0] &&
                            relation != watched[1] && relation != watched[2]))
        return;
    current->older = outdated;
    outdated = current;
    current = NULL;
    catalog_generation++;
}

static void free_outdated(XactEvent event, void *argument)
{
    while (outdated != NULL && (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT)) {
        struct cache *cache = outdated;
        ListCell *cell;

        outdated = cache->older;
        foreach (cell, cache->profiles)
            profile_free(((struct known_profile *)lfirst(cell))->profile);
        MemoryContextDelete(cache->memory);
    }
}

static struct cache *current_cache(void)
{
    static bool registered;

    if (!registered) {
        CacheRegisterRelcacheCallback(on_invalidation, 0);
        RegisterXactCallback(free_outdated, NULL);
        registered = true;
    }
    if (current == NULL) {
        MemoryContext memory =
            AllocSetContextCreate(TopMemoryContext, "fleetlog catalog", ALLOCSET_SMALL_SIZES);

        current = MemoryContextAllocZero(memory, sizeof *current);
        current->memory = memory;
    }
    return current;
}

struct lookup {
    Relation table;
    SysScanDesc scan;
    struct cache *cache;
};

/*
 * Scans as for a system catalog, with the newest snapshot: an older one would leave old rows in
 * the cache after their invalidation has been used up.
 */
static struct lookup lookup_begin(const char *table, Oid *watch, struct bytes name)
{
    struct lookup lookup = {.table = open_own_table(table)};
    ScanKeyData key;

    *watch = RelationGetRelid(lookup.table);
    lookup.cache = current_cache();
    ScanKeyInit(&key, 1, BTEqualStrategyNumber, F_TEXTEQ, datum_of_bytes(name));
    lookup.scan = systable_beginscan(lookup.table, InvalidOid, false, NULL, 1, &key);
    return lookup;
}

static Datum lookup_column(struct lookup *lookup, HeapTuple row, int column)
{
    bool is_null;
    Datum value = heap_getattr(row, column, RelationGetDescr(lookup->table), &is_null);

    if (is_null)
        elog(ERROR, "unexpected null in \"%s\"", RelationGetRelationName(lookup->table));
    return value;
}

static void lookup_end(struct lookup *lookup, List **list, void *entry)
{
    MemoryContext caller = MemoryContextSwitchTo(lookup->cache->memory);

    if (entry != NULL)
        *list = lappend(*list, entry);
    MemoryContextSwitchTo(caller);
    systable_endscan(lookup->scan);
    table_close(lookup->table, AccessShareLock);
}

static int compare_points(const void *a, const void *b)
{
    return strcmp((*(const struct point *const *)a)->name, (*(const struct point *const *)b)->name);
}

static struct known_profile *know_profile(MemoryContext memory, struct bytes name,
                                          struct profile *profile)
{
    struct known_profile *known = MemoryContextAllocZero(memory, sizeof *known + name.size + 1);

    memcpy(known->name, name.data, name.size);
    known->profile = profile;
    known->by_name = MemoryContextAlloc(memory, profile->point_count * sizeof(struct point *));
    for (size_t i = 0; i < profile->point_count; i++)
        known->by_name[i] = &profile->points[i];
    qsort(known->by_name, profile->point_count, sizeof(struct point *), compare_points);
    return known;
}

static const struct known_profile *load_profile(const char *table, Oid *watch, struct bytes name)
{
    struct lookup lookup = lookup_begin(table, watch, name);
    HeapTuple row = systable_getnext(lookup.scan);
    struct known_profile *known = NULL;

    if (row != NULL) {
        struct bytes source = bytes_of_datum(lookup_column(&lookup, row, PROFILE_SOURCE));
        struct problem problem;
        struct profile *profile = profile_parse(source, (struct warnings){0}, &problem);

        if (profile == NULL)
            raise_problem(&problem);
        known = know_profile(lookup.cache->memory, name, profile);
        known->version = (int64)hash_bytes(0, source);
    }
    lookup_end(&lookup, &lookup.cache->profiles, known);
    return known;
}

static const struct known_profile *find_profile(const char *table, Oid *watch, struct bytes name)
{
    ListCell *cell;

    foreach (cell, current_cache()->profiles) {
        const struct known_profile *known = lfirst(cell);

        if (bytes_equal(bytes_of_text(known->name), name))
            return known;
    }
    return load_profile(table, watch, name);
}

const struct known_profile *catalog_profile(struct bytes name)
{
    return find_profile("profile", &watched[0], name);
}

/* Versions are named with a dot, which no profile can have. */
const struct known_profile *catalog_profile_version(int64 version)
{
    char name[32];

    snprintf(name, sizeof name, "." INT64_FORMAT, version);
    return find_profile("_profile_version", &watched[2], bytes_of_text(name));
}

SQL_FUNCTION(fleetlog_version_name)
{
    return CStringGetTextDatum(psprintf("." INT64_FORMAT, (int64)hash_bytes(0, ARG_BYTES(0))));
}

const struct known_profile *catalog_require_profile(struct bytes name)
{
    const struct known_profile *known = catalog_profile(name);

    if (known == NULL)
        ereport(ERROR, (errcode(ERRCODE_UNDEFINED_OBJECT),
                        errmsg("there is no profile \"%.*s\"", (int)name.size, name.data),
                        errhint("SELECT name FROM fleetlog.profile shows them all. "
                                "\"fleetlog init\" loads the built-in ones.")));
    return known;
}

static int compare_name(const void *key, const void *element)
{
    const struct bytes *name = key;
    const char *other = (*(const struct point *const *)element)->name;
    int order = strncmp((const char *)name->data, other, name->size);

    return order != 0 ? order : -(other[name->size] != '\0');
}

const struct point *catalog_point(const struct known_profile *known, struct bytes name)
{
    const struct point **found = bsearch(&name, known->by_name, known->profile->point_count,
                                         sizeof(struct point *), compare_name);

    return found ? *found : NULL;
}

static int compare_codes(const void *left, const void *right)
{
    int64 a = ((const struct status_entry *)left)->code;
    int64 b = ((const struct status_entry *)right)->code;

    return (a > b) - (a < b);
}

static const struct status_table *load_status_table(struct bytes name)
{
    struct lookup lookup = lookup_begin("status_label", &watched[1], name);
    MemoryContext memory = lookup.cache->memory;
    struct status_table *table = MemoryContextAllocZero(memory, sizeof *table + name.size + 1);
    size_t capacity = 16;

    memcpy(table->name, name.data, name.size);
    table->entries = MemoryContextAlloc(memory, capacity * sizeof *table->entries);
    for (HeapTuple row; (row = systable_getnext(lookup.scan)) != NULL;) {
        struct bytes label = bytes_of_datum(lookup_column(&lookup, row, LABEL_TEXT));

        if (table->count == capacity)
            table->entries = repalloc(table->entries, (capacity *= 2) * sizeof *table->entries);
        label.data = memcpy(MemoryContextAlloc(memory, label.size), label.data, label.size);
        table->entries[table->count++] =
            (struct status_entry){DatumGetInt64(lookup_column(&lookup, row, LABEL_CODE)), label};
    }
    qsort(table->entries, table->count, sizeof *table->entries, compare_codes);
    lookup_end(&lookup, &lookup.cache->status_tables, table);
    return table;
}

const struct status_table *catalog_status_table(struct bytes name)
{
    const struct status_table *table = NULL;
    ListCell *cell;

    foreach (cell, current_cache()->status_tables)
        if (bytes_equal(bytes_of_text(((struct status_table *)lfirst(cell))->name), name))
            table = lfirst(cell);
    if (table == NULL)
        table = load_status_table(name);
    return table->count > 0 ? table : NULL;
}

const struct status_table *catalog_point_labels(const struct known_profile *known,
                                                const struct point *point)
{
    char name[2 * NAMEDATALEN];

    if (point->labels.count == 0)
        return NULL;
    snprintf(name, sizeof name, "%s.%s", known->name, point->name);
    return catalog_status_table(bytes_of_text(name));
}

Datum status_label(const struct status_table *table, int64 code)
{
    struct status_entry key = {.code = code};
    const struct status_entry *entry =
        table ? bsearch(&key, table->entries, table->count, sizeof key, compare_codes) : NULL;

    if (entry != NULL)
        return datum_of_bytes(entry->label);
    return CStringGetTextDatum(psprintf("Unknown (" INT64_FORMAT ")", code));
}

SQL_FUNCTION(fleetlog_invalidate)
{
    if (!CALLED_AS_TRIGGER(fcinfo))
        ereport(ERROR, (errcode(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED),
                        errmsg("this function can only be called as a trigger")));
    CacheInvalidateRelcache(((TriggerData *)fcinfo->context)->tg_relation);
    return PointerGetDatum(NULL);
}
