from enum import IntEnum

class Form(IntEnum):
    BOOLEAN = 0
    INTEGER = 1
    FLOAT = 2
    BCD = 3
    TEXT = 4

class Fit(IntEnum):
    FITS = 0
    SATURATED = 1
    NOT_A_NUMBER = 2

_Side = tuple[Form, int, bool, float, float]

class Codec:
    size: int
    width: int
    def __init__(
        self,
        value: _Side,
        wire: _Side,
        order: str,
        bit: int | None,
        scale: float,
        offset: float,
        sentinel: int | None,
        members: bytes,
    ) -> None: ...
    def read(self, wire: bytes) -> bytes | None: ...
    def write(self, value: bytes) -> tuple[bytes, Fit]: ...
    def insert(self, encoded: bytes, wire: bytearray, at: int) -> None: ...
