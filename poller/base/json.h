#ifndef BASE_JSON_H
#define BASE_JSON_H

#include "core/memory.h"

/* Appends UTF-8 text as a JSON string, quotes included. */
void json_add_string(struct buffer *out, const char *text);

#endif
