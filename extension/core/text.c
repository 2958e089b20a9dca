#include "core/text.h"

#include <stdio.h>

#define LONGEST_WORD 63

static size_t character_size(struct bytes text)
{
    uint8_t lead = text.data[0];

    if (lead < 0x80)
        return 1;

    size_t size = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;

    if (lead < 0xC2 || lead > 0xF4 || text.size < size)
        return 0;
    for (size_t i = 1; i < size; i++)
        if ((text.data[i] & 0xC0) != 0x80)
            return 0;

    uint8_t second = text.data[1];
    bool overlong = (lead == 0xE0 && second < 0xA0) || (lead == 0xF0 && second < 0x90);
    bool unassignable = (lead == 0xED && second > 0x9F) || (lead == 0xF4 && second > 0x8F);

    return overlong || unassignable ? 0 : size;
}

static bool eight_are_ascii(const uint8_t *from)
{
    uint64_t word;

    memcpy(&word, from, sizeof word);
    return (word & UINT64_C(0x8080808080808080)) == 0;
}

size_t utf8_valid_size(struct bytes text)
{
    size_t at = 0;

    while (at < text.size) {
        while (text.size - at > 8 && eight_are_ascii(text.data + at))
            at += 8;

        size_t size = character_size(bytes_from(text, at));

        if (size == 0)
            break;
        at += size;
    }
    return at;
}

bool text_copy(char *to, size_t size, const char *from)
{
    struct bytes source = bytes_of_text(from);
    bool fits = source.size < size;
    size_t kept = fits ? source.size : utf8_valid_size(bytes_slice(source, 0, size - 1));

    memmove(to, from, kept);
    to[kept] = '\0';
    return fits;
}

/* The size of the space at the start or end of `text`, or 0. */
static size_t space_size(struct bytes text, bool at_end)
{
    static const char *const wide_spaces[] = {"\xC2\xA0", "\xE3\x80\x80", "\xE2\x80\xAF",
                                              "\xE2\x80\x8B", "\xEF\xBB\xBF"};

    if (text.size == 0)
        return 0;

    uint8_t edge = text.data[at_end ? text.size - 1 : 0];

    if (edge < 0x80)
        return edge == ' ' || (edge >= '\t' && edge <= '\r');
    for (size_t i = 0; i < COUNT_OF(wide_spaces); i++) {
        struct bytes space = bytes_of_text(wide_spaces[i]);

        if (text.size >= space.size &&
            bytes_start_with(bytes_from(text, at_end ? text.size - space.size : 0), space))
            return space.size;
    }
    return 0;
}

struct bytes bytes_trim(struct bytes text)
{
    for (size_t size; (size = space_size(text, false)) > 0;)
        text = bytes_from(text, size);
    for (size_t size; (size = space_size(text, true)) > 0;)
        text.size -= size;
    return text;
}

char *text_trim(char *text)
{
    struct bytes kept = bytes_trim(bytes_of_text(text));
    char *start = text + (kept.data - (const uint8_t *)text);

    start[kept.size] = '\0';
    return start;
}

static int folded(char character)
{
    if (character == ' ' || character == '-')
        return '_';
    return character >= 'A' && character <= 'Z' ? character - 'A' + 'a' : (uint8_t)character;
}

bool text_is_keyword(const char *text, const char *keyword)
{
    for (; *text != '\0' && folded(*text) == folded(*keyword); text++)
        keyword++;
    return *text == '\0' && *keyword == '\0';
}

size_t text_escape(struct bytes raw, char *to)
{
    size_t written = 0;

    while (raw.size > 0) {
        size_t size = character_size(raw);
        uint8_t lead = raw.data[0];
        bool control = lead < 0x20 || lead == 0x7F || (size == 2 && get_be16(raw.data) < 0xC2A0);

        if (size == 0 || control) {
            char escape[5];

            snprintf(escape, sizeof escape, "\\x%02X", lead);
            memcpy(to + written, escape, 4);
            written += 4;
            size = 1;
        } else {
            memcpy(to + written, raw.data, size);
            written += size;
        }
        raw = bytes_from(raw, size);
    }
    return written;
}

void buffer_add_escaped(struct buffer *buffer, struct bytes raw)
{
    buffer->size += text_escape(raw, (char *)buffer_reserve(buffer, raw.size * 4));
}

bool is_plain_name(struct bytes name)
{
    char escaped[NAME_SIZE_MAX * 4];

    return name.size > 0 && name.size <= NAME_SIZE_MAX && bytes_trim(name).size == name.size &&
           text_escape(name, escaped) == name.size;
}

int hex_digit(int character)
{
    if (character >= '0' && character <= '9')
        return character - '0';
    character |= 0x20;
    return character >= 'a' && character <= 'f' ? character - 'a' + 10 : -1;
}

bool buffer_add_unhexed(struct buffer *buffer, struct bytes digits)
{
    uint8_t *restrict to = buffer_reserve(buffer, digits.size / 2 + 8);
    const uint8_t *restrict from = digits.data;
    unsigned wrong = digits.size % 2;

    /* Without branches and in whole blocks, so that the compiler can use vector instructions. */
    for (size_t left = digits.size / 2 * 2, size; left > 0; left -= size, from += size, to += 8) {
        uint8_t padded[16];
        uint8_t nibbles[16];
        uint8_t bad = 0;
        const uint8_t *block = from;

        size = LESSER(left, sizeof padded);
        if (size < sizeof padded)
            block = memcpy(memset(padded, '0', sizeof padded), from, size);
        for (size_t i = 0; i < sizeof nibbles; i++) {
            uint8_t digit = (uint8_t)(block[i] - '0');
            uint8_t letter = (uint8_t)((block[i] | 0x20) - 'a');

            bad |= (uint8_t)((digit > 9) & (letter > 5));
            nibbles[i] = digit <= 9 ? digit : (uint8_t)(letter + 10);
        }
        for (size_t i = 0; i < 8; i++)
            to[i] = (uint8_t)(nibbles[2 * i] << 4 | nibbles[2 * i + 1]);
        wrong |= bad;
    }
    buffer->size += wrong ? 0 : digits.size / 2;
    return !wrong;
}

void buffer_add_hex(struct buffer *buffer, struct bytes raw)
{
    static const uint8_t digits[] = "0123456789ABCDEF";
    uint8_t *to = buffer_reserve(buffer, raw.size * 2);

    for (size_t i = 0; i < raw.size; i++) {
        to[2 * i] = digits[raw.data[i] >> 4];
        to[2 * i + 1] = digits[raw.data[i] & 0x0F];
    }
    buffer->size += raw.size * 2;
}

/* Edits between two words, where swapping two neighbours counts as one. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t rows = strnlen(a, LONGEST_WORD);
    size_t columns = strnlen(b, LONGEST_WORD);
    uint8_t cost[LONGEST_WORD + 1][LONGEST_WORD + 1] = {{0}};

    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = (uint8_t)(i + j);
                continue;
            }

            int best = cost[i - 1][j - 1] + (folded(a[i - 1]) != folded(b[j - 1]));

            best = LESSER(best, LESSER(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && folded(a[i - 1]) == folded(b[j - 2]) &&
                folded(a[i - 2]) == folded(b[j - 1]))
                best = LESSER(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = (uint8_t)best;
        }
    }
    return cost[rows][columns];
}

void suggestion_offer(struct suggestion *suggestion, const char *candidate)
{
    size_t distance = edit_distance(suggestion->word, candidate);
    size_t allowed = strlen(candidate) > 6 ? 2 : 1;

    if (distance <= allowed && (suggestion->best == NULL || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}

int keyword_find(const char *word, const char *const *names, size_t count, const char *what,
                 struct problem *problem)
{
    for (size_t i = 0; i < count; i++)
        if (text_is_keyword(word, names[i]))
            return (int)i;

    struct suggestion suggestion = {.word = word};
    struct buffer choices = {0};

    for (size_t i = 0; i < count; i++) {
        suggestion_offer(&suggestion, names[i]);
        buffer_printf(&choices, "%s%s", i == 0 ? "" : ", ", names[i]);
    }
    problem_set(problem, "there is no %s \"%s\"", what, word);
    if (suggestion.best != NULL)
        problem_hint(problem, "did you mean \"%s\"? The choices are %s.", suggestion.best,
                     buffer_text(&choices));
    else
        problem_hint(problem, "the choices are %s.", buffer_text(&choices));
    buffer_free(&choices);
    return -1;
}
