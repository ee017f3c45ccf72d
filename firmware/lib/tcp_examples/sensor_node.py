"""A node for the field: it reports over MQTT with TLS, serves a page, and updates its network library when told to.

docs/shipping.md explains it. It needs the broker's certificate authority as /ca.der, and the libraries umqtt.simple,
requests, ntptime and Microdot.
"""

import asyncio
import json
import ssl
import time

import machine

watchdog = machine.WDT(timeout=8000)  # first: if a new library fails or hangs, the reset brings the old one back

# ruff: noqa: E402
import ntptime
import requests
from microdot import Microdot  # type: ignore[import-not-found]
from umqtt.simple import MQTTClient, MQTTException  # type: ignore[import-not-found]

import tcp
import tcp.aio
import tcp.update

NAME = "node-1"
BROKER = "broker.example"
REPORT_SECONDS = 10
TRIAL_SECONDS = 300  # for a new library to reach the broker
WAIT_SECONDS = 4  # for any one answer. The watchdog allows 8.
FAILURES = OSError, ValueError, MQTTException, IndexError  # the last is umqtt's, for a packet that is cut short

nic = tcp.start(wait=0, hostname=NAME, keepalive=60)
tcp.socket.setdefaulttimeout(WAIT_SECONDS)
tcp.aio.install()
app = Microdot()
orders: "list[bytes]" = []


def log(*words: object) -> None:
    print("%04d-%02d-%02d %02d:%02d:%02d" % time.gmtime()[:6], *words)


def reading() -> "dict[str, object]":
    return {"time": time.time(), "level": machine.ADC(26).read_u16(), "tcp": tcp.__version__}


@app.get("/")
async def page(_request: object) -> "dict[str, object]":
    return reading()


async def guard() -> None:
    """Feed the watchdog, unless a library on trial has had its time. After the reset, the earlier one runs."""
    began = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), began) < TRIAL_SECONDS * 1000 or not tcp.update.on_trial():
        watchdog.feed()
        await asyncio.sleep(1)


def set_clock() -> None:
    """Certificates have dates, and the board starts in 2021."""
    for ntptime.host in nic.ipconfig("ntp") or (nic.ipconfig("gw4"),):
        watchdog.feed()
        try:
            return ntptime.settime()
        except OSError:
            log("no time from", ntptime.host)


def connect(client: MQTTClient) -> None:
    watchdog.feed()
    client.connect(timeout=WAIT_SECONDS)
    watchdog.feed()
    client.set_callback(lambda _topic, message: orders.append(message))
    client.subscribe(NAME + "/update")


def update(order: bytes) -> None:
    """An order is a package's address and its SHA-256. The order comes over TLS, so the package need not."""
    url, sha256 = order.decode().split()
    response = requests.get(url, timeout=WAIT_SECONDS)
    try:
        log("staged", tcp.update.stage(response.raw, sha256, lambda *_: watchdog.feed()))
    finally:
        response.close()
    machine.reset()


async def report(client: MQTTClient) -> None:
    """Until an order comes, or the connection fails. It outlasts a short break, and then delivers what waited."""
    while True:
        client.publish(NAME + "/reading", json.dumps(reading()))
        for _ in range(REPORT_SECONDS * 10):
            await asyncio.sleep_ms(100)
            client.check_msg()
            if orders:
                return


async def main() -> None:
    asyncio.create_task(guard())
    asyncio.create_task(app.start_server(port=80))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED  # type: ignore[attr-defined]
    context.load_verify_locations(cafile="/ca.der")
    while True:
        client = MQTTClient(NAME, BROKER, ssl=context)
        try:
            while not nic.isconnected():
                await asyncio.sleep(1)
            if orders:
                update(orders.pop())
            await tcp.aio.getaddrinfo(BROKER, 0)  # umqtt's own lookup would block, but now finds the name known
            set_clock()
            connect(client)
            tcp.update.confirm()
            log("connected with tcp", tcp.__version__)
            await report(client)
        except FAILURES as error:
            log("failed:", repr(error))
            await asyncio.sleep(2)
        finally:
            if client.sock:
                client.sock.close()


asyncio.run(main())
