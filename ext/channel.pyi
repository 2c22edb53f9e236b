from collections.abc import Iterable
from typing import ClassVar

from typing_extensions import Buffer as _Writable

class Buffer:
    size: int
    def __init__(self, owner: _Writable, offset: int = 0, size: int = -1) -> None: ...

class Switch:
    SIZE: ClassVar[int]
    run: int
    def __init__(self, buffer: Buffer) -> None: ...

class Channel:
    size: int
    slots: int
    @staticmethod
    def room(size: int, slots: int) -> int: ...
    def __init__(self, buffer: Buffer, size: int, slots: int) -> None: ...
    def put(self, data: bytes) -> None: ...

class Queue:
    sent: int
    taken: int
    @staticmethod
    def room(capacity: int) -> int: ...
    def __init__(self, buffer: Buffer) -> None: ...
    def fits(self, writes: Iterable[tuple[int, bytes]]) -> bool: ...
    def put(self, writes: Iterable[tuple[int, bytes]]) -> int: ...
