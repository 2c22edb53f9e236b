"""A client of the WebSocket that reads only when it is told to."""

import asyncio
import threading

import aiohttp

from support import PATIENCE


class Stream:
    def __init__(self, visitor, origin=None):
        self._visitor, self._origin = visitor, origin
        # Playwright keeps a loop running in the tests' own thread.
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        try:
            self._wait(self._open())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self._wait(self._session.close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def send(self, message):
        self._wait(self._socket.send_json(message))

    def frame(self, condition=lambda frame: True):
        """The next that meets a condition."""

        async def first():
            while not condition(frame := await self._socket.receive_json()):
                pass
            return frame

        return self._wait(first())

    def end(self):
        """Waits for the server to close, and returns its code."""

        async def drain():
            async for _ in self._socket:
                pass

        self._wait(drain())
        return self._socket.close_code

    async def _open(self):
        self._session = aiohttp.ClientSession(headers=self._visitor.headers)
        self._socket = await self._session.ws_connect(
            f"{self._visitor.url.geturl()}api/live", origin=self._origin
        )

    def _wait(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE)
