/* Points as rows of point, value, label and unit. */
#ifndef READING_H
#define READING_H

#include "catalog.h"

#include "core/block.h"

/* A status point's label, or a text or date as text. `labels` may be NULL. */
bool reading_label(const struct point *point, const struct block *block,
                   const struct status_table *labels, Datum *label);

#endif
