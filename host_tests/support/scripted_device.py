"""The MicroPython side of support/scripted.py: a link made of lists, a virtual clock, and a command loop."""

import gc
import io
import json
import sys

requests, replies = open(int(sys.argv[1])), open(int(sys.argv[2]), "w")


class Watched:
    """Stands in for the gc module. While the stack is resident, background work must not use it, or load code."""

    in_background = False
    offences = []
    mem_alloc, threshold, enable, disable = gc.mem_alloc, gc.threshold, gc.enable, gc.disable

    @staticmethod
    def collect():
        if Watched.in_background:
            Watched.offences.append("gc.collect()")
        gc.collect()

    @staticmethod
    def mem_free():
        if Watched.in_background:
            Watched.offences.append("gc.mem_free()")
        return gc.mem_free()


sys.modules["gc"] = Watched

import insides  # noqa: E402

import tcp  # noqa: E402

if sys.argv[3] == "interpreted":
    import tcp.without_viper

    tcp.core.lock = tcp.without_viper  # the one viper module that `import tcp` has loaded
else:
    insides.install()

from tcp.core import clock  # noqa: E402

TIME_MASK = 0x1FFFFFFF
LONGEST_BLOCK_MS = 3_600_000


class World:
    now = int(sys.argv[4])
    began = now  # of the present command
    cable = True
    answer_arp = True
    responding = False
    batch = 4
    inbox = []  # (time, frame)
    sent = []


insides.use_clock(clock, lambda: World.now)

from tcp.core import engine, features  # noqa: E402
from tcp.link import ethernet  # noqa: E402
from tcp.wire.frames import incoming, outgoing  # noqa: E402


def frame_is_due():
    return World.inbox and World.inbox[0][0] <= World.now


def queue(frames, delay=0):
    at = len([when for when, _ in World.inbox if when <= World.now + delay])
    World.inbox[at:at] = [(World.now + delay, frame) for frame in frames]


def record(frame):
    """Take a frame that the stack has sent."""
    if not World.cable:
        return
    if not (World.answer_arp and frame[12:14] == b"\x08\x06"):
        World.sent.append((World.now, frame))
    elif frame[21] == 1 and frame[28:32] not in (bytes(4), frame[38:42]):  # neither a probe nor an announcement
        mac = b"\2\0" + frame[38:42]
        queue([frame[6:12] + mac + frame[12:21] + b"\2" + mac + frame[38:42] + frame[22:32] + bytes(18)])


class Link:
    interrupt = None
    buffer_bytes = 16384
    multicast_wanted = False

    def receive(self):
        handled = 0
        while handled < World.batch and frame_is_due():
            frame = World.inbox.pop(0)[1]
            handled += 1
            if World.cable:
                incoming[6 : 6 + len(frame)] = frame
                ethernet.receive(len(frame))
        return handled

    def send(self, length, defer):
        self.transmit(length, defer)  # which a test can replace while the link is in use

    def transmit(self, length, _defer):
        record(bytes(outgoing[6 : 6 + length]))

    def maintain(self):
        return World.cable

    def mode(self):
        return 100, True

    def multicast(self, wanted):
        self.multicast_wanted = wanted

    def nothing(self):
        pass

    start = stop = flush = release = nothing


def reply(kind, value):
    sent, World.sent = World.sent, []
    replies.write("(%r, %r, [" % (kind, value))
    for frame in sent:  # a small heap may have no block for them all
        replies.write("%r, " % (frame,))
    replies.write("], %r)\n" % World.now)


def consult_responder():
    if World.responding and World.sent:
        reply("frames", None)
        queue([bytes.fromhex(frame) for frame in json.loads(requests.readline())])


def in_background(work):
    modules, Watched.in_background = len(sys.modules), features.resident
    try:
        return work()
    finally:
        if Watched.in_background and len(sys.modules) != modules:
            Watched.offences.append("an import")
        Watched.in_background = False


def settle():
    """Poll until nothing more happens at this instant."""
    for _ in range(100_000):
        handled = in_background(engine.poll)
        consult_responder()
        if not (handled or frame_is_due()):
            return
    raise AssertionError("the stack never comes to rest")


def until_next_event():
    task = engine.until_tick()
    return max(min(task if task <= 250 else 0, World.inbox[0][0] - World.now if World.inbox else 250), 1)


def advance(milliseconds, step):
    end = World.now + milliseconds
    while World.now < end:
        World.now = min(World.now + (step or until_next_event()), end)
        settle()


def pause(milliseconds, _seen):
    consult_responder()
    if World.now - World.began > LONGEST_BLOCK_MS:
        raise AssertionError("the call has blocked for an hour")
    if not frame_is_due():
        World.now += min(milliseconds, until_next_event())


def inject(frames, delay):
    queue([bytes.fromhex(frame) for frame in frames], delay)


def plain(value):
    """Return something whose repr is a Python literal."""
    if isinstance(value, (bytearray, memoryview)):
        return bytes(value)
    if type(value) in (list, tuple, set):
        return type(value)(map(plain, value))
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, (bool, int, float, str, bytes)) else repr(value)


def traceback_of(error):
    text = io.StringIO()
    sys.print_exception(error, text)
    return text.getvalue()


def serve():
    engine.pause = pause
    scope = {"tcp": tcp, "engine": engine, "clock": clock, "link": Link(), "World": World, "record": record}
    scope.update(Watched=Watched, in_background=in_background, member=insides.member)
    actions = {
        "eval": lambda code: eval(code, scope),
        "exec": lambda code: exec(code, scope),
        "set": lambda name, value: setattr(World, name, value),
        "last_error": lambda: engine.last_error and traceback_of(engine.last_error),
        "offences": lambda: Watched.offences,
        "advance": advance,
        "inject": inject,
    }
    while line := requests.readline():
        action, polling, *arguments = json.loads(line)
        World.began = World.now
        try:
            try:
                value = plain(actions[action](*arguments))
            finally:
                if polling:
                    settle()
        except BaseException as error:
            reply("error", (type(error).__name__, plain(error.args), traceback_of(error)))
        else:
            reply("value", value)


serve()
