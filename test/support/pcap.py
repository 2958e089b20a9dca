"""Writes captures, from the pcap, IP and TCP specifications."""
import ipaddress
import struct

ETHERNET, RAW, COOKED, COOKED2 = 1, 101, 113, 276
FIN, SYN, ACK = 1, 2, 16


class Capture:
    def __init__(self, link=ETHERNET, vlans=0):
        self.link, self.vlans = link, vlans
        self.packets = []
        self.time = 1772323200_000000  # 2026-03-01

    def add(self, source, target, sequence, acknowledged, flags, data):
        tcp = struct.pack(">HHIIBBHHH", source[1], target[1], sequence % 2**32,
                          acknowledged % 2**32, 0x50, flags, 8192, 0, 0) + data
        addresses = ipaddress.ip_address(source[0]).packed + ipaddress.ip_address(target[0]).packed
        if len(addresses) == 8:
            kind = b"\x08\x00"
            ip = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(tcp), 0, 0x4000, 64, 6, 0)
        else:
            kind, ip = b"\x86\xdd", struct.pack(">IHBB", 6 << 28, len(tcp), 6, 64)
        tagged = b"\x81\x00\x00\x07" * self.vlans + kind
        head = {ETHERNET: bytes(12) + tagged, COOKED: b"\0\0\0\x01\0\x06" + bytes(8) + tagged,
                COOKED2: kind + bytes(18), RAW: b""}[self.link]
        self.time += 1500
        self.packets.append((self.time, (head + ip + addresses + tcp).ljust(60, b"\0")))

    def pcap(self, snap=65535):
        return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, self.link) + b"".join(
            struct.pack("<IIII", *divmod(time, 10**6), len(data[:snap]), len(data)) + data[:snap]
            for time, data in self.packets)

    def pcapng(self):
        def block(kind, body):
            body += bytes(-len(body) % 4)
            return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I",
                                                                                 len(body) + 12)

        return (block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
                + block(1, struct.pack("<HHI", self.link, 0, 0))
                + b"".join(block(6, struct.pack("<IIIII", 0, *divmod(time, 2**32), len(data),
                                                len(data)) + data) for time, data in self.packets))


class Connection:
    """Side 0 is the master and side 1 the server."""

    def __init__(self, capture, server=("192.0.2.5", 502), master=("192.0.2.1", 40000), opener=0):
        self.capture, self.ends = capture, [master, server]
        self.sequence = [2**32 - 30, 7000]
        for side, flags in [] if opener is None else [(opener, SYN), (1 - opener, SYN | ACK)]:
            self.send(side, b"", flags)
            self.sequence[side] += 1

    def send(self, side, data, flags=ACK):
        self.capture.add(self.ends[side], self.ends[1 - side], self.sequence[side],
                         self.sequence[1 - side], flags, data)
        self.sequence[side] += len(data)

    def exchange(self, request, reply):
        self.send(0, request)
        if reply:
            self.send(1, reply)
