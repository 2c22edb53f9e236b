from collections.abc import Callable
from typing import Any

class Instance:
    dt: float
    _memory: memoryview
    _offset: int
    _views: dict[str, Any]
    _open: bool
    @property
    def now(self) -> float: ...
    def _bind(self, memory: memoryview | bytearray, offset: int) -> None: ...
    def _advance(self) -> None: ...

class Pin:
    def __init__(
        self,
        offset: int,
        size: int,
        indirect: bool,
        code: str,
        limits: tuple[int, int],
        read: Callable[[Instance, int], Any],
        write: Callable[[Instance, int, Any], None],
    ) -> None: ...
