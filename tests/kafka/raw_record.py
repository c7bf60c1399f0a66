"""Write a record that librdkafka would refuse to: a Produce request of version 3, by hand."""

import socket
import struct
import time


def _short(data):
    """Its length as a zigzag varint of one byte, then itself."""
    assert len(data) < 64
    return bytes([2 * len(data)]) + data


def _crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def write_with_header(broker, topic, key, value, header_name):
    record = _short(bytes(3) + _short(key) + _short(value) + b"\x02" + _short(header_name) + _short(b""))
    now = round(1000 * time.time())
    checked = struct.pack(">hiqqqhii", 0, 0, now, now, -1, -1, -1, 1) + record
    batch = struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, _crc32c(checked)) + checked
    head = struct.pack(">hhihhhiih", 0, 3, 1, -1, -1, 1, 60_000, 1, len(topic)) + topic.encode()
    request = head + struct.pack(">iii", 1, 0, len(batch)) + batch
    with socket.create_connection(("127.0.0.1", broker.port)) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        assert connection.recv(1024)
