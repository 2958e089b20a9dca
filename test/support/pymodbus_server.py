"""A pymodbus server: pymodbus_server.py tcp|rtu+tcp|serial PORT VALUES.json"""
import json
import sys

from pymodbus.datastore import (ModbusSequentialDataBlock, ModbusServerContext,
                                ModbusSlaveContext)
from pymodbus.framer.rtu_framer import ModbusRtuFramer
from pymodbus.server import StartSerialServer, StartTcpServer

kind, port, path = sys.argv[1:]
with open(path) as file:
    units = json.load(file)


def block(values):
    return ModbusSequentialDataBlock(0, [values.get(str(address), 0) for address in range(3000)])


context = ModbusServerContext(single=False, slaves={
    int(unit): ModbusSlaveContext(zero_mode=True, **{
        table: block(tables.get(table, {})) for table in ("co", "di", "hr", "ir")})
    for unit, tables in units.items()})

if kind == "serial":
    StartSerialServer(context=context, framer=ModbusRtuFramer, port=port, baudrate=9600)
else:
    StartTcpServer(context=context, address=("127.0.0.1", int(port)), allow_reuse_address=True,
                   **({"framer": ModbusRtuFramer} if kind == "rtu+tcp" else {}))
