/* A run of numbers, compressed on its own so that it can be read on its own. See docs/storage.md.
 */
#ifndef CORE_COLUMN_H
#define CORE_COLUMN_H

#include "core/memory.h"

/* These share one zstd context, so only one thread may use them. */

/* Bytes, with zstd if that is shorter. Their size is not stored. */
void packed_write(struct buffer *out, struct bytes plain);
bool packed_skip(struct bytes *rest, struct bytes *packed);
bool packed_read(struct bytes packed, uint8_t *plain, size_t size);

/* At least one value. The count is not stored. */
void column_write(struct buffer *out, const int64_t *values, size_t count);
bool column_skip(struct bytes *rest, struct bytes *column);
bool column_is_constant(struct bytes column, int64_t *value);
bool column_read(struct bytes column, int64_t *values, size_t count);

#endif
