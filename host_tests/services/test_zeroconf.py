"""nic.advertise() and nic.browse(), against python-zeroconf."""

import json
import sys

from support.mdns import start_brokers
from support.network import BOARD_ADDRESS, HOST_ADDRESS

BROWSER = f"""
import time, zeroconf

def changed(zeroconf, service_type, name, state_change):
    print(state_change.name, name, flush=True)
    if state_change.name == "Added":
        info = zeroconf.get_service_info(service_type, name, 30_000)
        print("info", (info.server, info.parsed_addresses(), info.port, info.properties), flush=True)

with zeroconf.Zeroconf(interfaces=["{HOST_ADDRESS}"]) as peer:
    zeroconf.ServiceBrowser(peer, "_http._tcp.local.", handlers=[changed])
    time.sleep(120)
"""


def test_a_browser_finds_a_service_and_sees_it_go(network):
    board = network.micropython("""
        import time
        nic.advertise("_http._tcp", 8080, "Kitchen lamp", {"path": "/on", "dim": None})
        time.sleep(2.5)  # past the announcements, so that the browser has to ask
        print("advertised")
        input()
        nic.advertise("_http._tcp", None, "Kitchen lamp")
    """)
    board.expect("advertised")
    browser = network.start(sys.executable, "-c", BROWSER)
    assert browser.expect("Added (.*)")[1] == "Kitchen lamp._http._tcp.local."
    expected = "micropython.local.", [BOARD_ADDRESS], 8080, {b"path": b"/on", b"dim": None}
    assert browser.expect("info (.*)")[1] == repr(expected)
    board.send_line()
    browser.expect("Removed Kitchen lamp")


def test_the_board_finds_brokers_by_blocking_and_while_other_tasks_run(network):
    start_brokers(network)
    board = network.micropython("""
        import asyncio, json, tcp.aio
        print(json.dumps(nic.browse("_mqtt._tcp", 30, 2)))

        async def main():
            idle = asyncio.create_task(tcp.aio.browse("_none._udp", 60))
            print(json.dumps(await tcp.aio.browse("_mqtt._tcp.local.", 30, 2)))
            assert not idle.done()
            idle.cancel()

        asyncio.run(main())
    """)
    shared = {"host": "pi.local", "address": HOST_ADDRESS, "txt": {"v": "5"}}
    expected = [shared | {"name": "Big Broker", "port": 1883}, shared | {"name": "Küche", "port": 8883}]
    lines = board.finish().splitlines()
    assert [sorted(json.loads(line), key=lambda each: each["port"]) for line in lines] == [expected] * 2
