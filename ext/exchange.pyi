from cyplc.ext.channel import Buffer, Channel

class Exchange:
    def __init__(
        self,
        rank: int,
        cells: Buffer,
        mine: Buffer,
        state: Buffer,
        size: int,
        peers: list[tuple[int, int, Channel, Channel]],
    ) -> None: ...
    def adopt(self, memory: Buffer) -> None: ...
    def announce(self, period_end: int) -> None: ...
