"""Scriptable Modbus devices on real sockets and ptys."""
import os
import pty
import random
import select
import socket
import struct
import threading
import time
import tty
from dataclasses import dataclass

from support.frames import crc, rtu, tcp, values_body


def free_port():
    """Below the ephemeral range, in a band that belongs to this test worker."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8
    while True:
        port = 12000 + worker * 2000 + random.SystemRandom().randrange(2000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
                return port
            except OSError:
                continue


@dataclass
class Request:
    raw: bytes
    body: bytes
    framing: str
    line: "Line"
    time: float
    number: int

    def __post_init__(self):
        self.unit, self.function, self.address, self.count = struct.unpack(">BBHH", self.body[:6])

    def frame(self, body):
        if self.framing == "tcp":
            return tcp(body, struct.unpack(">H", self.raw[:2])[0])
        return rtu(body)

    def reply(self, values=None, unit=None):
        """By default register n holds 0x1111 + n, so that a value shows where it came from."""
        if values is None:
            values = [0x1111 + self.address + i for i in range(self.count)]
        return self.frame(values_body(self.unit if unit is None else unit, self.function, values))

    def exception(self, code):
        return self.frame(bytes([self.unit, self.function | 0x80, code]))

    def send(self, data):
        self.line.send(data)


class Line:
    """One connection or pty, served by a thread of its own."""

    def __init__(self, device, descriptor):
        self.device, self.descriptor = device, descriptor
        self.opened = time.monotonic()
        self.last_sent = 0
        self.open = True
        self.thread = threading.Thread(target=self.serve, daemon=True)

    def send(self, data):
        self.last_sent = time.monotonic()
        try:
            if self.open:
                os.write(self.descriptor, data)
        except OSError:
            pass

    def close(self):
        self.open = False

    def next_request(self, data):
        if self.device.framing == "tcp":
            size = 6 + data[5] if len(data) >= 6 else 99
            return (data[:size], data[6:size]) if len(data) >= size else (None, None)
        size = 9 + data[6] if len(data) > 6 and data[1] in (15, 16) else 8
        if len(data) < size:
            return None, None
        assert crc(data[:size]) == 0, f"the poller sent a bad frame: {data.hex()}"
        return data[:size], data[:size - 2]

    def serve(self):
        data, active = b"", time.monotonic()
        while self.open:
            if time.monotonic() - active > self.device.idle_close:
                break
            if not select.select([self.descriptor], [], [], 0.02)[0]:
                continue
            try:
                more = os.read(self.descriptor, 4096)
            except OSError:
                break
            if not more:
                break
            self.device.received += more
            data, active = data + more, time.monotonic()
            while self.open and (found := self.next_request(data))[0]:
                data = data[len(found[0]):]
                request = Request(*found, self.device.framing, self, active,
                                  len(self.device.requests))
                self.device.requests.append(request)
                answer = self.device.handler(request)
                if answer:
                    self.send(answer)
        self.open = False
        os.close(self.descriptor)


class Device:
    """`handler` takes a Request, and returns bytes to send or None."""

    def __init__(self, handler=None, framing="rtu"):
        self.handler = handler or Request.reply
        self.framing = framing
        self.idle_close = float("inf")
        self.requests, self.lines, self.received = [], [], b""
        self.listener = self.slave = None

    def add_line(self, descriptor):
        line = Line(self, descriptor)
        self.lines.append(line)
        line.thread.start()
        return line

    def listen(self, port=None):
        self.port = port or free_port()
        self.listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self.accept, args=(self.listener,), daemon=True).start()
        self.link = f"{'tcp' if self.framing == 'tcp' else 'rtu+tcp'}://127.0.0.1:{self.port}"
        return self

    def accept(self, listener):
        while True:
            try:
                connection = listener.accept()[0]
            except OSError:
                return
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.add_line(connection.detach())

    def plug_in(self, path):
        master, self.slave = pty.openpty()
        tty.setraw(self.slave)
        if os.path.islink(path):
            os.unlink(path)
        os.symlink(os.ttyname(self.slave), path)
        self.add_line(master)
        self.link = f"rtu://{path}"
        return self

    def dial(self, port, *greeting):
        deadline = time.monotonic() + 10
        while True:
            try:
                connection = socket.create_connection(("127.0.0.1", port))
                break
            except ConnectionRefusedError:
                assert time.monotonic() < deadline, "nothing listens"
                time.sleep(0.05)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for part in greeting:
            connection.sendall(part)
            time.sleep(0.05)
        return self.add_line(connection.detach())

    def close(self):
        if self.listener:
            self.listener.shutdown(socket.SHUT_RDWR)
            self.listener.close()
        for line in self.lines:
            line.close()
        for line in self.lines:
            line.thread.join(5)
        if self.slave is not None:
            os.close(self.slave)
        self.listener = self.slave = None


class Relay:
    """Passes a loopback port on to a Unix socket, and can cut what passes."""

    def __init__(self, path):
        self.path, self.port = path, free_port()
        self.blocked = False
        self.filter = lambda data, to_server: data
        self.listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        while True:
            try:
                client = self.listener.accept()[0]
            except OSError:
                return
            threading.Thread(target=self.carry, args=(client,), daemon=True).start()

    def carry(self, client):
        """The filter returns what to pass on; anything shorter also ends the connection."""
        with client, socket.socket(socket.AF_UNIX) as server:
            try:
                server.connect(self.path)
                while not self.blocked:
                    for source in select.select([client, server], [], [], 0.05)[0]:
                        data = source.recv(1 << 20)
                        passed = self.filter(data, source is client)
                        (server if source is client else client).sendall(passed)
                        if not data or len(passed) < len(data):
                            return
            except OSError:
                return

    def close(self):
        self.blocked = True
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
