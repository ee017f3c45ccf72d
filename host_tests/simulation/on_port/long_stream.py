"""`long_stream.py BYTES` puts so many bytes through one connection, over a wire with light faults."""

import random
import sys

from world import Faults, Host, World

from programs import End, Watchdog, spawn_pair

random.seed(1)
world = World(0)
faults = Faults(loss=0.001, duplication=0.001, congestion=0.001)
left, right = Host(world, "left", "192.0.2.1", faults), Host(world, "right", "192.0.2.2", faults)
world.join(left, right)
ends = writer, reader = End(left, int(sys.argv[1])), End(right, 0)
spawn_pair(writer, left.socket.socket(), reader, right.socket.socket(), 80)
world.run(Watchdog(world, ends))
assert reader.saw_end and writer.saw_end
world.drain()
print(reader.read, "bytes verified,", left.count("tcp_retransmissions"), "retransmissions in", left.sent, "frames")
