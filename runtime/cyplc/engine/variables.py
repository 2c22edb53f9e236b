"""A program's variables by name, as an operator or a test reads, sets and forces them."""

from collections.abc import Mapping, Sequence
from typing import Any

from cyplc.ext.image import Forces
from cyplc.image import values
from cyplc.image.process import FORCE_BYTES, ProcessImage, View
from cyplc.image.shapes import Symbols, Variable
from cyplc.image.values import Write

_KEPT_VIEWS = 256


class Variables:
    """Methods raise UnknownVariable for a wrong name, and TypeError or ValueError for a wrong value."""

    def __init__(self, symbols: Symbols, image: ProcessImage) -> None:
        self.symbols = symbols
        self._image = image
        self._views: dict[tuple[Variable, ...], View] = {}
        self._forces: dict[tuple[int, int], tuple[Variable, list[Write]]] = {}  # by offset and size

    def read(self, variables: Sequence[Variable]) -> list[bytes]:
        """As of the last scan, with the writes and forces that the next will apply."""
        key = tuple(variables)
        if key not in self._views:
            if len(self._views) >= _KEPT_VIEWS:
                self._views.clear()
            self._views[key] = self._image.view(variables)
        view = self._views[key]
        view.refresh(pending=True)
        for _, writes in self._forces.values():
            view.overlay(writes)
        return [view[at] for at in range(len(variables))]

    def get(self, name: str) -> Any:
        variable = self.symbols.find(name)
        return values.decode(variable.shape, self.read([variable])[0])

    def set(self, given: Mapping[str, Any]) -> None:
        """All of the values, before one scan; or none of them."""
        self._image.write(
            [w for name, value in given.items() for w in values.writes(self.symbols.find(name), value)]
        )

    def force(self, given: Mapping[str, Any]) -> None:
        forces = dict(self._forces)
        for name, value in given.items():
            variable = self.symbols.find(name)
            forces.pop(_stretch(variable), None)  # the newest of two that overlap is applied last
            forces[_stretch(variable)] = (variable, values.writes(variable, value))
        self._apply(forces)

    def unforce(self, names: Sequence[str] = ()) -> None:
        """Releases the forces on these variables and their parts; with no name, all."""
        spans = [_stretch(self.symbols.find(name)) for name in names] or [(0, self._image.plan.size)]
        kept = {
            (offset, size): force
            for (offset, size), force in self._forces.items()
            if not any(start <= offset and offset + size <= start + length for start, length in spans)
        }
        for name, (start, length) in zip(names, spans, strict=False):
            for (offset, size), (whole, _) in kept.items():
                if offset <= start and start + length <= offset + size:
                    raise ValueError(f"`{name}` is forced as a part of `{whole.name}`: release that")
        self._apply(kept)

    @property
    def forced(self) -> list[Variable]:
        return [variable for variable, _ in self._forces.values()]

    def _apply(self, forces: dict[tuple[int, int], tuple[Variable, list[Write]]]) -> None:
        data = Forces.pack(write for _, writes in forces.values() for write in writes)
        if len(data) > FORCE_BYTES:
            raise ValueError(f"all forces together must fit in {FORCE_BYTES >> 10} KiB")
        self._image.forces.put(data)
        self._forces = forces


def _stretch(variable: Variable) -> tuple[int, int]:
    return variable.offset, variable.shape.size
