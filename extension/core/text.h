/* UTF-8, escaping, hex and spelling suggestions. */
#ifndef CORE_TEXT_H
#define CORE_TEXT_H

#include "core/memory.h"
#include "core/problem.h"

/* How many leading bytes are whole, valid UTF-8 characters. */
size_t utf8_valid_size(struct bytes text);

/* Copies as many whole characters as fit. Returns false if that was not all. */
bool text_copy(char *to, size_t size, const char *from);

/* Cuts white space, no-break spaces included, off both ends, in place. */
char *text_trim(char *text);
struct bytes bytes_trim(struct bytes text);

/* Equal but for letter case and for a space or hyphen in place of an underscore. */
bool text_is_keyword(const char *text, const char *keyword);

/* Writes control characters and what is not UTF-8 as \xNN: at most 4 bytes out for each in. */
size_t text_escape(struct bytes raw, char *to);
void buffer_add_escaped(struct buffer *buffer, struct bytes raw);

#define NAME_SIZE_MAX 200

/* Whether it can name a site, device or poller: trimmed, printable UTF-8 of a bounded size. */
bool is_plain_name(struct bytes name);

int hex_digit(int character); /* -1 if it is none */
/* Appends the bytes of nothing but pairs of hex digits; false, adding none, for anything else. */
bool buffer_add_unhexed(struct buffer *buffer, struct bytes digits);
void buffer_add_hex(struct buffer *buffer, struct bytes raw);

/* Finds the likeliest meaning of a misspelt word. Start with {.word = ...}. */
struct suggestion {
    const char *word;
    const char *best; /* NULL while nothing is close */
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *candidate);

/* The index of `word` among `names`, or -1 with a problem that calls it an unknown `what`. */
int keyword_find(const char *word, const char *const *names, size_t count, const char *what,
                 struct problem *problem);

#endif
