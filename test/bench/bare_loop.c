/* The least that libmodbus needs for the three reads of an HGM6100N poll: bare-loop PORT POLLS */
#include <modbus.h>
#include <stdlib.h>

int main(int count, char **words)
{
    modbus_t *context = count == 3 ? modbus_new_tcp("127.0.0.1", atoi(words[1])) : NULL;
    uint8_t coils[82];
    uint16_t registers[125];

    if (context == NULL || modbus_set_slave(context, 1) != 0 || modbus_connect(context) != 0)
        return 1;
    for (int left = atoi(words[2]); left > 0; left--)
        if (modbus_read_bits(context, 0, 82, coils) != 82 ||
            modbus_read_registers(context, 0, 32, registers) != 32 ||
            modbus_read_registers(context, 34, 91, registers + 34) != 91)
            return 1;
    return 0;
}
