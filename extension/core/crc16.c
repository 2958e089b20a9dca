#include "core/crc16.h"

#define REFLECTED_POLYNOMIAL 0xA001
#define SLICES 8

/* table[n][b] is the CRC of byte b followed by n zero bytes, so eight look-ups run side by side. */
static uint16_t table[SLICES][256];

static unsigned times_x(unsigned remainder)
{
    return remainder >> 1 ^ (remainder & 1 ? REFLECTED_POLYNOMIAL : 0);
}

__attribute__((constructor)) static void fill_table(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte;

        for (int slice = 0; slice < SLICES; slice++) {
            for (int bit = 0; bit < 8; bit++)
                crc = times_x(crc);
            table[slice][byte] = (uint16_t)crc;
        }
    }
}

uint16_t crc16_by_table(uint16_t crc, struct bytes bytes)
{
    const uint8_t *at = bytes.data;
    size_t left = bytes.size;

    for (; left >= SLICES; left -= SLICES, at += SLICES)
        crc = table[7][at[0] ^ (crc & 0xFF)] ^ table[6][at[1] ^ crc >> 8] ^ table[5][at[2]] ^
              table[4][at[3]] ^ table[3][at[4]] ^ table[2][at[5]] ^ table[1][at[6]] ^
              table[0][at[7]];
    for (; left > 0; left--, at++)
        crc = crc >> 8 ^ table[0][*at ^ (crc & 0xFF)];
    return crc;
}

#ifdef __x86_64__
#include <immintrin.h>

#define BLOCK ((size_t)16)
#define BLOCKS_AT_ONCE 16
#define SHORTEST_FOLDED 32

/* Multiplying a block's halves by shifts[n] moves it n + 1 blocks on, modulo the polynomial. */
static uint64_t shifts[BLOCKS_AT_ONCE][2];
static bool can_fold;

__attribute__((constructor)) static void fill_shifts(void)
{
    unsigned remainder = 0x8000; /* x to the 0th, with the bits reflected */

    /* One less than the distance, since a product of reflected numbers comes out times x. */
    for (unsigned power = 1; power < 128 * BLOCKS_AT_ONCE + 64; power++) {
        remainder = times_x(remainder);
        if (power >= 127 && power % 64 == 63)
            shifts[(power + 1) / 128 - 1][power % 128 == 127] = (uint64_t)remainder << 48;
    }
    __builtin_cpu_init();
    can_fold = __builtin_cpu_supports("pclmul");
}

static inline __m128i load_block(const void *from)
{
    return _mm_loadu_si128(from);
}

__attribute__((target("pclmul"))) static inline __m128i move_on(__m128i block, size_t blocks)
{
    __m128i shift = load_block(shifts[blocks - 1]);

    return _mm_clmulepi64_si128(block, shift, 0x00) ^ _mm_clmulepi64_si128(block, shift, 0x11);
}

/* Moves every block onto the last one. No product waits for another. */
__attribute__((target("pclmul"))) static uint16_t fold(uint16_t crc, struct bytes bytes)
{
    size_t odd = bytes.size % BLOCK;
    const uint8_t *at = bytes.data + odd;
    __m128i sum =
        load_block(at) ^ _mm_cvtsi32_si128(crc16_by_table(crc, (struct bytes){bytes.data, odd}));
    uint8_t last[BLOCK];

    for (size_t left = bytes.size / BLOCK - 1, now; left > 0; left -= now, at += now * BLOCK) {
        now = LESSER(left, BLOCKS_AT_ONCE);

        __m128i others = load_block(at + now * BLOCK);

        for (size_t i = 1; i < now; i++)
            others ^= move_on(load_block(at + i * BLOCK), now - i);
        sum = move_on(sum, now) ^ others;
    }
    _mm_storeu_si128((void *)last, sum);
    return crc16_by_table(0, (struct bytes){last, BLOCK});
}
#endif

uint16_t crc16_continue(uint16_t crc, struct bytes bytes)
{
#ifdef __x86_64__
    if (bytes.size >= SHORTEST_FOLDED && can_fold)
        return fold(crc, bytes);
#endif
    return crc16_by_table(crc, bytes);
}

size_t crc16_append(uint8_t *frame, size_t size)
{
    uint16_t crc = crc16((struct bytes){frame, size});

    frame[size] = (uint8_t)crc;
    frame[size + 1] = (uint8_t)(crc >> 8);
    return size + 2;
}
