"""Serve many web clients at once with asyncio. Try it with: curl http://ADDRESS:8080/"""

import asyncio

import tcp

nic = tcp.start()
visits = 0


async def read_request(reader: asyncio.StreamReader) -> None:
    while (await reader.readline()).strip():
        pass


async def greet(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    global visits
    try:
        await asyncio.wait_for(read_request(reader), 10)
        visits += 1
        writer.write(b"HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\nHello, visitor %d\n" % visits)
        await writer.drain()
    except (OSError, asyncio.TimeoutError) as error:
        print("Lost a client:", repr(error))
    finally:
        writer.close()
        await writer.wait_closed()


async def main() -> None:
    async with await asyncio.start_server(greet, "0.0.0.0", 8080) as server:
        print("Serving http://%s:8080/" % nic.ifconfig()[0])
        await server.wait_closed()


asyncio.run(main())
