"""The controller's equations, with what its model does not know."""

import numpy as np

from cyplc import ARRAY, BOOL, LREAL, FunctionBlock, Input, Output, Var, array

from ...blocks import shaft

_SETTLING_ROUNDS = 30


class TrueFurnace(FunctionBlock):
    """It exchanges less heat, its hot gas is cooler, its wall is uneven, and its coal takes heat to soften."""

    seconds: Input[LREAL]
    hot: Input[LREAL]
    cooling: Input[LREAL]
    low: Input[LREAL]
    production: Input[LREAL]
    specific_heat: Input[LREAL]
    heat_loss: Input[LREAL]

    sensed: Output[ARRAY[LREAL]] = array(10)  # at the top, the discharge, the wall and the probe
    top: Output[LREAL]
    discharge: Output[LREAL]
    internal: Output[LREAL]
    holding_time: Output[LREAL]

    pattern: Var[ARRAY[LREAL]] = array(*shaft.SHAPE)
    lit: Var[BOOL]

    def scan(self) -> None:
        furnace = shaft.Furnace(
            self.specific_heat, self.heat_loss, loss_tilt=0.3, exchange=2000.0, blast=(1035.0, 35.0, 500.0)
        )
        operation = shaft.Operation(self.hot, self.cooling, self.low, self.production)
        if self.lit:
            self.pattern = furnace.step(self.pattern, operation, self.seconds, self._sink())
        else:
            for _ in range(_SETTLING_ROUNDS):  # the sink depends on the pattern that it shapes
                self.pattern = furnace.steady(shaft.Operation(), self._sink())
            self.lit = True

        self.top, self.discharge, self.internal = shaft.controlled(self.pattern)
        self.holding_time = shaft.holding_time(self.pattern, self.production)
        self.sensed = np.r_[self.top, self.discharge, shaft.wall(self.pattern), shaft.probe(self.pattern)]

    def _sink(self) -> shaft.Array:
        return 1500.0 * np.exp(-(((self.pattern[..., shaft.SOLID] - 550.0) / 150.0) ** 2))
