from typing import ClassVar

from cyplc.ext.channel import Buffer

class Statistics:
    SIZE: ClassVar[int]
    scans: int
    overruns: int
    activity: int
    python: int
    def __init__(self, buffer: Buffer) -> None: ...
    def latency(self) -> dict[str, float]: ...
    def execution(self) -> dict[str, float]: ...
