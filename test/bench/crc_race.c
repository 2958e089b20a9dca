/* Prints the nanoseconds for the CRC of an HGM6100N poll's replies: by table, and as chosen. */
#include <stdio.h>
#include <time.h>

#include "core/crc16.h"

#define ROUNDS 3000000

static double race(uint16_t (*compute)(uint16_t, struct bytes))
{
    static const size_t sizes[] = {16, 69, 187};
    static uint8_t data[256] = {1, 3, 182};
    volatile uint16_t result = 0;
    clock_t began = clock();

    for (int round = 0; round < ROUNDS; round++)
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            result = compute(result, (struct bytes){data, sizes[i]});
    return (double)(clock() - began) * 1e9 / CLOCKS_PER_SEC / ROUNDS;
}

int main(void)
{
    double by_table = race(crc16_by_table);

    printf("%f %f\n", by_table, race(crc16_continue));
    return 0;
}
