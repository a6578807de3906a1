"""A loopback server that answers fixed requests with fixed bytes."""

import socketserver
import threading
from contextlib import suppress


def modbus_frame(text):
    """Hex digits, with the Modbus CRC appended."""
    data, crc = bytes.fromhex(text), 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        pending = b""
        with suppress(OSError):
            while byte := self.request.recv(1):
                pending += byte
                self.server.heard += byte
                for request, reply in self.server.replies.items():
                    if pending.endswith(request):
                        pending = b""
                        self._answer(reply)
                        break

    def _answer(self, reply):
        if isinstance(reply, list):
            reply = reply.pop(0) if len(reply) > 1 else reply[0]
        if callable(reply):
            reply(self.request)
        else:
            self.request.sendall(reply)


class Peer(socketserver.ThreadingTCPServer):
    """A reply is bytes, a function of the socket, or a list of them whose last one repeats."""

    daemon_threads = True

    def __init__(self, replies):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.replies, self.heard = replies, b""
        self.port = f"socket://127.0.0.1:{self.server_address[1]}"
        self.resource = f"TCPIP::127.0.0.1::{self.server_address[1]}::SOCKET"
        self.serial_resource = f"ASRL{self.port}::INSTR"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()
