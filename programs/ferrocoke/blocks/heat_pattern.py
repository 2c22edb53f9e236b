"""The library's particle filter and predictive controller, on the model in shaft.py."""

import math

from cyplc import ARRAY, LREAL, FunctionBlock, Output, array
from cyplc.blocks.mpc import MPC
from cyplc.blocks.particle_filter import PARTICLE_FILTER

from . import shaft
from .shaft import SHAPE, Array, Furnace, Operation


class ShaftModel(FunctionBlock):
    """The state is a heat pattern, and the inputs are an Operation.

    The parameters are the logarithms of the specific heat and the heat loss, over their nominal values. So
    neither can turn negative, and a spread of 0.05 is 5 %.
    """

    STATES, INPUTS, PARAMETERS = math.prod(SHAPE), 4, 2

    def step(self, x: Array, u: Array, p: Array) -> Array:
        return _furnace(p).step(x.reshape(SHAPE), Operation(*u), self.step_seconds()).ravel()

    def step_seconds(self) -> float:
        return self.dt


class PatternEstimator(ShaftModel, PARTICLE_FILTER):
    """Y is the five thermocouples of the wall, and then the three of the probe."""

    OUTPUTS, PARTICLES = 8, 25

    solid: Output[ARRAY[LREAL]] = array(shaft.ROWS, shaft.COLUMNS)  # from the top, and from the wall [C]
    top: Output[LREAL]  # [C]
    discharge: Output[LREAL]  # [C]
    internal: Output[LREAL]  # [C]
    holding_time: Output[LREAL]  # [h]

    def initial(self, u: Array, p: Array) -> Array:
        return _furnace(p).steady(Operation(*u)).ravel()

    def observe(self, x: Array, u: Array, p: Array) -> list[float]:
        pattern = x.reshape(SHAPE)
        return [*shaft.wall(pattern), *shaft.probe(pattern)]

    def scan(self) -> None:
        super().scan()
        if not self.FAULT:
            pattern = self.X.reshape(SHAPE)
            self.solid = pattern[..., shaft.SOLID]
            self.top, self.discharge, self.internal = shaft.controlled(pattern)
            self.holding_time = shaft.holding_time(pattern, Operation(*self.U).production)


class PatternController(ShaftModel, MPC):
    """Moves the hot and the cooling tuyere, for the top, discharge and internal temperatures."""

    OUTPUTS, MANIPULATED, HORIZON = 3, 2, 48

    def step_seconds(self) -> float:
        return 600.0  # `dt` is longer after a stop, which must not stretch the horizon

    def observe(self, x: Array, u: Array, p: Array) -> shaft.Controlled:
        return shaft.controlled(x.reshape(SHAPE))


def _furnace(p: Array) -> Furnace:
    return Furnace(Furnace.specific_heat * math.exp(p[0]), Furnace.heat_loss * math.exp(p[1]))
