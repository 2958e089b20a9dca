#include "base/json.h"

void json_add_string(struct buffer *out, const char *text)
{
    buffer_add_byte(out, '"');
    for (; *text != '\0'; text++) {
        uint8_t byte = (uint8_t)*text;

        if (byte == '"' || byte == '\\')
            buffer_add_byte(out, '\\');
        if (byte < 0x20 || byte == 0x7F)
            buffer_printf(out, "\\u%04x", byte);
        else
            buffer_add_byte(out, byte);
    }
    buffer_add_byte(out, '"');
}
