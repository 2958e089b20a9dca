#include "archive/hex.h"

#include <ctype.h>

#include "core/text.h"

#define SEPARATORS " \t,;:.-'\"[]{}"

const char *hex_scan(const char *text, struct buffer *bytes)
{
    for (;;) {
        text += strspn(text, SEPARATORS);
        /* Python's b'0103' */
        text += text[0] == 'b' && text[1] == '\'' ? 2 : 0;

        bool prefixed = (text[0] == '0' || text[0] == '\\') && (text[1] == 'x' || text[1] == 'X');
        const char *digits = prefixed ? text + 2 : text;
        size_t count = strspn(digits, "0123456789abcdefABCDEF");

        if (count == 0 || isalnum((uint8_t)digits[count]) || digits[count] == '_' ||
            digits[count] == '=')
            return text;
        if (prefixed && count == 1)
            buffer_add_byte(bytes, (uint8_t)hex_digit(digits[0]));
        else if (!buffer_add_unhexed(bytes, (struct bytes){(const uint8_t *)digits, count}))
            return text;
        text = digits + count;
    }
}
