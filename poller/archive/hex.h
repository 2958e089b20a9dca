#ifndef ARCHIVE_HEX_H
#define ARCHIVE_HEX_H

#include "core/memory.h"

/*
 * Appends the bytes at the start of `text`, in any usual spelling: 0103, 01 03, 01:03, 0x1, 0x3 or
 * \x01\x03. Returns where they and the separators after them end.
 */
const char *hex_scan(const char *text, struct buffer *bytes);

#endif
