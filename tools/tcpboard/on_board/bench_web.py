"""An ordinary Microdot server for `tcpboard bench`: a short reply, and a page whose assets are files."""

import asyncio

from microdot import Microdot, send_file  # type: ignore[import-not-found]

app = Microdot()


@app.get("/")
async def hello(_request: object) -> str:
    return "Hello, world!"


@app.get("/static/<name>")
async def static(_request: object, name: str) -> object:
    return send_file("/static/" + name)


def serve(port: int) -> None:
    asyncio.create_task(_announce())
    app.run(port=port)


async def _announce() -> None:
    await asyncio.sleep_ms(500)
    print("serving")
