"""Real field I/O: the devices and servers of one controller, on the supervisor's event loop."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyplc.field.points import ModbusMap, PointMap
from cyplc.image.process import ProcessImage
from cyplc.project.urls import parse_url

if TYPE_CHECKING:
    from cyplc.field.modbus.client import ModbusClient
    from cyplc.field.modbus.line import Line
    from cyplc.field.modbus.server import ModbusServer


class Field:
    """With `plant`, the endpoints of the runtime that stands in for the devices, these are never contacted.

    An `ephemeral` field listens on free loopback ports. `speed` divides poll periods, but not timeouts.
    """

    def __init__(
        self,
        points: PointMap,
        image: ProcessImage,
        *,
        state: Path,
        speed: float = 1.0,
        plant: Mapping[str, str] | None = None,
        ephemeral: bool = False,
    ) -> None:
        self.endpoints: dict[str, str] = {}
        self._points, self._image, self._state = points, image, state
        self._speed, self._plant, self._ephemeral = speed, plant, ephemeral
        self._stuck = bytearray(len(points.inputs))
        self._halted = False
        self._lines: dict[object, Line] = {}
        self._clients: dict[str, ModbusClient] = {}
        self._servers: list[ModbusServer] = []

    async def start(self) -> None:
        """Raises FieldError if a server cannot listen. Devices may be down."""
        if self._points.modbus:
            from cyplc.field.modbus.server import ModbusServer

            listen = self._points.modbus.settings.listen
            server = ModbusServer(
                self._points.modbus, self._image, listen.on_free_port() if self._ephemeral else listen
            )
            await server.start()
            self._servers.append(server)
            self.endpoints["modbus"] = str(server.url)
        for name, device in self._points.maps.items():
            if isinstance(device, ModbusMap):
                from cyplc.field.modbus.client import ModbusClient
                from cyplc.field.modbus.line import Line

                key = device.settings.url.line
                if self._plant is not None:
                    settings = replace(
                        device.settings,
                        url=parse_url(self._plant["modbus"]),
                        unit=device.plant_unit,
                        write_function=None,
                        pause=0,
                        connect_pause=0,
                    )
                    device = replace(device, settings=settings)
                line = self._lines.setdefault(key, Line(device.settings.url))
                self._clients[name] = ModbusClient(device, line, self._image, self._stuck, self._speed)
                await self._clients[name].start()
        self.notify()

    async def stop(self) -> None:
        self.halted()
        await asyncio.gather(*(part.stop() for part in (*self._clients.values(), *self._servers)))
        for line in self._lines.values():
            line.close()

    def notify(self) -> None:
        for client in self._clients.values():
            client.notify(halted=self._halted)

    def halted(self) -> None:
        self._halted = True
        self.notify()

    def status(self) -> dict[str, dict[str, Any]]:
        return {name: client.status() for name, client in self._clients.items()}

    def set_online(self, device: str, online: bool) -> None:
        self._points.check_device(device)
        self._clients[device].set_online(online)

    def stick(self, input_index: int, stuck: bool) -> None:
        self._stuck[input_index] = stuck
