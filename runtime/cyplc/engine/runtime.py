"""What every running program has, in virtual time and in real time: an image, variables, and a state."""

from contextlib import suppress

from cyplc.engine.loader import Loaded
from cyplc.engine.variables import Variables
from cyplc.image.process import Busy, ProcessImage
from cyplc.image.shapes import Variable


class Runtime:
    def __init__(self, loaded: Loaded, *, shared: bool) -> None:
        self.loaded = loaded
        self.image = ProcessImage(loaded.plan, shared=shared)
        self.variables = Variables(loaded.symbols, self.image)
        self.state = "STOP"
        self.fault: str | None = None
        self.interval = min(task.interval for task in loaded.plan.tasks)
        self._runs = 0

    def release(self) -> None:
        """Lets the programs run from the next release on."""
        self._runs += 1
        self.state, self.fault, self.image.switch.run = "RUN", None, self._runs

    def halt(self, fault: str | None = None) -> None:
        """The output variables take their safe values too, so that a latched output stays off after a start."""
        self.image.switch.run = 0
        if self.state != "FAULT":
            self.state, self.fault = "FAULT" if fault else "STOP", fault
        with suppress(Busy):  # the devices get their safe values either way
            self.image.write((variable.offset, data) for variable, data in self.loaded.points.safe)

    def inputs_in(self, variable: Variable) -> list[int]:
        """The field inputs that are this variable, or a part of it."""
        start, end = variable.offset, variable.offset + variable.shape.size
        return [
            at for at, point in enumerate(self.loaded.plan.inputs) if start <= point.variable.offset < end
        ]

    def sensors(self, name: str) -> list[int]:
        found = self.inputs_in(self.loaded.symbols.find(name))
        if not found:
            raise ValueError(f"`{name}` is not an input of any device")
        return found


def plant_phase(controller: Runtime, plant: Runtime) -> int:
    """The plant steps half a period after the controller, so that coupling the two adds no sample of delay."""
    return min(controller.interval, plant.interval) // 2
