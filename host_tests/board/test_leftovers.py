"""Sockets that a program has given up, and diagnostics beside as many connections as the README names."""

import pytest

from support.network import HOST_ADDRESS

pytestmark = pytest.mark.timeout(900)

PLC = HOST_ADDRESS, 5020
CANCELLED = """
import asyncio
async def main():
    for _ in range(12):
        try:
            await asyncio.wait_for(asyncio.open_connection(*PLC), 0.5)
        except asyncio.TimeoutError:
            pass
asyncio.run(main())
"""
DROPPED = """
import gc, socket, time
for _ in range(12):
    socket.socket().connect(PLC)
    gc.collect()
    time.sleep_ms(500)
"""


@pytest.mark.parametrize("program, state", [(CANCELLED, "SYN-SENT"), (DROPPED, "ESTABLISHED")], ids=["async", "gc"])
def test_twelve_abandoned_sockets_leave_at_most_three(boot, network, program, state):
    board = boot()
    listener = network.socket()
    listener.bind(PLC)
    listener.listen(20)
    if state == "SYN-SENT":
        rule = f"table ip plc {{ chain in {{ type filter hook input priority 0; tcp dport {PLC[1]} drop; }}; }}"
        network.run("nft", "-f", "-", input=rule)
    board.exec(f"PLC = {PLC}\n{program}")
    assert board.eval(f"sum(each['state'] == {state!r} for each in tcp.each_connection())") <= 3
    assert board.eval("tcp.counters()['tcp_dropped_sockets']") >= 9


def test_diagnostics_work_beside_256_connections(boot, settings):
    count = 192 if settings.has_scarce_ram else 256  # there 256 leave the page no heap for its table
    board = boot()
    board.exec("import socket\nlistener = socket.socket()\nlistener.bind(('', 7))\nlistener.listen(16)")
    program = board.start(f"held = [listener.accept()[0] for _ in range({count})]")
    peers = [board.connect(7) for _ in range(count)]
    program.finish()
    assert board.eval("sum(each['local'][1] == 7 for each in tcp.each_connection())") == count + 1
    assert board.exec("import tcp.debug\ntcp.debug.netstat()").count("ESTABLISHED") == count
    page = board.status_page()
    assert page.count("ESTABLISHED") >= 10 and page.endswith("</table>")
    for peer in peers:
        peer.close()
