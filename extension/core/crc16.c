#include "core/crc16.h"

#define REFLECTED_POLYNOMIAL 0xA001
#define SLICES 8

/* table[n][b] is the CRC of byte b followed by n zero bytes, so eight look-ups run side by side. */
static uint16_t table[SLICES][256];

__attribute__((constructor)) static void fill_table(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte;

        for (int slice = 0; slice < SLICES; slice++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
            table[slice][byte] = (uint16_t)crc;
        }
    }
}

uint16_t crc16_continue(uint16_t crc, struct bytes bytes)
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

size_t crc16_append(uint8_t *frame, size_t size)
{
    uint16_t crc = crc16((struct bytes){frame, size});

    frame[size] = (uint8_t)crc;
    frame[size + 1] = (uint8_t)(crc >> 8);
    return size + 2;
}
