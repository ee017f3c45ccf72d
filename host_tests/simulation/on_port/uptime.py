"""`uptime.py DAYS` keeps connections, a DHCP lease and the ARP caches alive across the wraps of the clocks.

The stack's own clock wraps every 6.2 days, ticks_ms() every 12.4, and TCP timestamps every 49.7. An
old timestamp looks new after 24.9 days.
"""

import random
import struct
import sys

from world import Faults, Host, World

from programs import End, attempt

HOUR = 3_600_000
DAY = 24 * HOUR
WRAP = 1 << 29
LEASE_SECONDS = 86_400
END = int(sys.argv[1]) * DAY


def sleep_until(moment):
    while world.now < moment:
        yield moment - world.now


def serve_dhcp(leases):
    sock = server.socket.socket(server.socket.AF_INET, server.socket.SOCK_DGRAM)
    sock.setsockopt(server.socket.SOL_SOCKET, server.socket.SO_BROADCAST, 1)
    sock.setblocking(False)
    sock.bind(("0.0.0.0", 67))
    while world.now < END:
        if request := attempt(sock.recv, 1000):
            kind = 2 if b"\x35\1\1" in request[240:] else 5  # OFFER or ACK
            leases += [world.now] * (kind == 5)
            options = b"\x36\4\xc0\0\2\1\1\4\xff\xff\xff\0\x33\4" + struct.pack(">I", LEASE_SECONDS) + b"\xff"
            reply = b"\2" + request[1:16] + b"\xc0\0\2\2" + request[20:240] + bytes((53, 1, kind)) + options
            sock.sendto(reply, ("255.255.255.255", 68))
        yield HOUR
    sock.close()


def open_pair(port, keep_alive):
    ends = near, far = End(board, 1 << 40), End(server, 1 << 40)
    near.face(far)
    dialler, listener = board.socket.socket(), server.socket.socket()
    dialler.setsockopt(board.socket.SOL_SOCKET, board.socket.SO_KEEPALIVE, keep_alive)
    dialler.setsockopt(board.socket.IPPROTO_TCP, board.socket.TCP_KEEPIDLE, 40_000)
    listener.bind(("0.0.0.0", port))
    listener.listen(1)
    while not board.nic.isconnected():
        yield 100
    yield from near.open(dialler, (server.address, port))
    yield from far.open(listener, None)
    return ends


def transfer(writer, size):
    goal, deadline = writer.written + size, world.now + HOUR
    while writer.peer.read < goal:
        assert world.now < deadline, f"stuck on day {world.now / DAY}: {writer.sock.status()}"
        if writer.written < goal:
            writer.write_some(goal - writer.written)
        if not writer.peer.read_some(size):
            yield 100


def converse(port, moments, size, both_ways=True, keep_alive=0):
    ends = yield from open_pair(port, keep_alive)
    for moment in [moment for moment in moments if moment < END] + [END]:
        yield from sleep_until(moment)
        for end in ends[: 1 + both_ways]:
            yield from transfer(end, size)
    for end in ends:
        end.sock.close()


def watch_address():
    yield from sleep_until(HOUR)
    while world.now < END:
        assert board.nic.ifconfig()[0] == "192.0.2.2", f"no address on day {world.now / DAY}"
        yield HOUR


random.seed(1)
world = World(0)
world.longest_step, world.slack = HOUR, 2
server = Host(world, "left", "192.0.2.1", Faults(delay=10, loss=0.02))
board = Host(world, "right", None, Faults(delay=10, loss=0.02))
world.join(server, board)
leases = []
world.spawn(serve_dhcp(leases))
world.spawn(watch_address())
world.spawn(converse(1, range(WRAP - 60, END, WRAP), 60_000))  # busy at each wrap
world.spawn(converse(2, range(0, END, DAY // 2), 3000))
world.spawn(converse(3, range(0, END, 5 * DAY), 3000, both_ways=False))
for port, days in enumerate((4, 23, 24.5, 26, 49, 51, 100), 10):
    world.spawn(converse(port, range(0, END, int(days * DAY)), 3000))
world.spawn(converse(4, (), 3000, keep_alive=1))
world.run()
world.drain()
assert len(leases) >= END // (LEASE_SECONDS * 1000), leases
assert abs(board.clock.seconds - world.now // 1000) < 2 * HOUR // 1000
print(world.now // DAY, "days,", len(leases), "leases,", board.tcp.counters())
