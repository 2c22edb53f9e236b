"""Finds whole frames among the bytes that have arrived.

pymodbus's own search passes a frame of transaction 0 as anybody's, and drops all it has after one bad CRC.
"""

import logging
import struct
from collections.abc import Callable
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

REQUESTS, REPLIES = DecodePDU(is_server=True), DecodePDU(is_server=False)
HEADER = struct.Struct(">HHHB")  # Modbus messaging on TCP/IP V1.0b, 3.1.3
LONGEST_PDU = 253  # Modbus application protocol V1.1b3, 4.1
EXCEPTION = 0x80  # set in the function code of a refusal

_TCP, _RTU = FramerSocket(REPLIES), FramerRTU(REPLIES)


class Frame(NamedTuple):
    unit: int
    pdu: bytes
    transaction: int = 0

    def for_tcp(self) -> bytes:
        return _TCP.encode(self.pdu, self.unit, self.transaction)

    def for_rtu(self) -> bytes:
        return _RTU.encode(self.pdu, self.unit, 0)


def parse_header(data: bytes | bytearray) -> tuple[int, int, int]:
    """The transaction, the unit and the length of the PDU. Raises OSError: no later frame can be found."""
    transaction, protocol, length, unit = HEADER.unpack_from(data)
    if protocol != 0 or not 1 <= length - 1 <= LONGEST_PDU:
        raise OSError("what arrived is not Modbus TCP")
    return transaction, unit, length - 1


def take_tcp(buffer: bytearray) -> Frame | None:
    if len(buffer) < HEADER.size:
        return None
    transaction, unit, length = parse_header(buffer)
    if len(buffer) < HEADER.size + length:
        return None
    pdu = bytes(buffer[HEADER.size : HEADER.size + length])
    del buffer[: HEADER.size + length]
    return Frame(unit, pdu, transaction)


def take_rtu(buffer: bytearray, decoder: DecodePDU, wanted: Callable[[int], bool]) -> Frame | None:
    """The first frame of a wanted unit. Noise and other units' frames before it are dropped."""
    data = bytes(buffer)
    for start in range(len(data) - FramerRTU.MIN_SIZE + 1):
        if not wanted(data[start]):
            continue
        try:
            # The length of an unknown function is unknown too, unless its frame is all that came.
            size = decoder.calculateRtuFrameSize(data[start:]) or (0 if start else len(data))
        except (IndexError, struct.error):
            continue
        frame = data[start : start + size]
        if len(frame) == size > 0 and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
            del buffer[: start + size]
            return Frame(frame[0], frame[1:-2])
    return None
