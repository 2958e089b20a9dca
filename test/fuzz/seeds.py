"""Writes starting inputs for the fuzz targets: seeds.py DIRECTORY"""
import sys
from pathlib import Path

from support import pcap
from support.frames import exchange, tcp

root = Path(__file__).resolve().parents[2]
request, reply = exchange(0, [1, 2])


def capture(link, hosts, pair):
    result = pcap.Capture(link, vlans=1)
    connection = pcap.Connection(result, (f"{hosts}5", 502), (f"{hosts}1", 999))
    connection.exchange(*pair)
    connection.exchange(*pair)
    return result


seeds = {
    "archives": [
        capture(pcap.ETHERNET, "192.0.2.", (tcp(request[:-2]), tcp(reply[:-2]))).pcap(),
        capture(pcap.COOKED, "2001:db8::", (request, reply)).pcapng(),
        "time,device,request,response,frame_number,sent_at,latency_ms,framing,outcome,stray,"
        f"stray_count,note\n2026-03-01T00:00Z,d,{request.hex()},{reply.hex()},1,1772323200.5,2,"
        "rtu,ok,00,9,x\n".encode(),
        f"[16:54:22] >>> {request.hex(':')}\n1 Mar 2026 4:00:00 PM recv: 0x1 0x3\n[01][03][00][00]"
        f"\n<01>\nTx:000004-{tcp(request[:-2]).hex(' ')}\n{reply.hex()}\n".encode()],
    "definitions": [
        *[path.read_bytes()[:4000] for path in (root / "sql/profiles").glob("*.csv")],
        b"device,m,1\npoll,coil,0,8,BE_BE\nref,a,0,bool8,r\npoll,input_register,0,9,LE_LE\n"
        b"ref,b,1:2,bool,r\nref,c,2,string4,r\nref,d,4,float32,r,V,0.1\n",
        b"site;device;profile;link;interval;timeout\nA;a;p;dial-in://[::1]:5?id=%00&gap=1s;1,5s;\n"
        b"A;b;p;rtu:///a?baud=300&parity=E;00:00:05;2s\n"],
    "chunks": [bytes([39]) + bytes([2, 0x34, *range(10), 0x35, *range(10)]) * 40],
    "frames": [bytes.fromhex("01 0300 010300000008 0001") + bytes(range(16))],
}
for target, inputs in seeds.items():
    folder = Path(sys.argv[1]) / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, content in enumerate(inputs):
        (folder / f"seed-{number}").write_bytes(content)
