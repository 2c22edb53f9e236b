from cyplc import BOOL, LREAL, FunctionBlock, Input, Output, Var


class Smooth(FunctionBlock):
    """A first-order filter that starts from its first input."""

    x: Input[LREAL]
    lag: Input[LREAL] = 2.0  # seconds
    y: Output[LREAL]
    started: Var[BOOL]

    def scan(self) -> None:
        if not self.started:
            self.y, self.started = self.x, True
        self.y += (self.x - self.y) * self.dt / (self.lag + self.dt)
