"""A W5500 at the level of its registers, on a fake SPI bus. It runs on MicroPython's Unix port.

    chip = W5500Model(clock)        # clock() gives milliseconds
    nic = tcp.W5500(chip.spi, chip.select, chip.reset_pin, chip.interrupt)
    chip.arrive(frame)              # from the cable; chip.sent lists what went out on it
    assert chip.misuse == []        # what the datasheet forbids or an ESP32 cannot afford, in words

The attributes under "Faults" inject them. Only socket 0 in MACRAW mode is modelled.
"""

import uctypes

from support.probes import with_heap

COMMON, SOCKET, TX, RX = range(4)
MR, SHAR, SIMR, PHYCFGR, VERSIONR = 0x00, 0x09, 0x18, 0x2E, 0x39
SN_MR, SN_CR, SN_IR, SN_SR, SN_RXBUF_SIZE, SN_TXBUF_SIZE = 0x00, 0x01, 0x02, 0x03, 0x1E, 0x1F
SN_TX_RD, SN_TX_WR, SN_RX_RSR, SN_RX_RD, SN_RX_WR, SN_IMR = 0x22, 0x24, 0x26, 0x28, 0x2A, 0x2C
OPEN, CLOSE, SEND, RECV = 0x01, 0x10, 0x20, 0x40
IR_RECV, IR_SEND_OK = 0x04, 0x10
SOCK_MACRAW = 0x42
RESERVED_COMMON, RESERVED_SOCKET = {MR: 0x45}, {SN_IR: 0xE0, SN_IMR: 0xE0}
BAUDRATE = 24_000_000
NEGOTIATION_MS = 1500  # from a reset to a link
SEND_TRANSFERS = 2  # a SEND lasts for so many transfers, or until time passes


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = range(4)

    def __init__(self, changed=None):
        self.level = 1
        self.handler = None
        self._changed = changed

    def init(self, _mode, _pull=None, value=1):
        self(value)

    def irq(self, handler, _trigger=None):
        self.handler = handler

    def __call__(self, level):
        if level != self.level:
            self.level = level
            if self._changed:
                with_heap(self._changed, self, level)


class Spi:
    def __init__(self, transfer):
        self.settings = {"baudrate": BAUDRATE, "polarity": 0, "phase": 0, "bits": 8}
        self._transfer = transfer

    def __repr__(self):
        return "SPI(0, baudrate={baudrate}, polarity={polarity}, phase={phase}, bits={bits}, sck=18)".format(
            **self.settings
        )

    def init(self, **settings):
        self.settings.update(settings)

    def write(self, data):
        with_heap(self._transfer, data, None)

    def write_readinto(self, data, target):
        with_heap(self._transfer, data, target)


class W5500Model:
    # Faults
    cable = True
    negotiated = 6  # the bits of PHYCFGR for 100 Mbit/s and full duplex
    stuck_at = None  # 0x00 or 0xFF: every byte reads as this, and writes are lost
    wrong_length = None  # the header of the next frame that arrives
    send_oks_to_lose = 0
    hang_send = False  # the next SEND ends only with CLOSE
    wedged = False  # no command is taken until a reset
    edges_to_lose = 0
    waking_ms = 0  # the chip is deaf for so long after a reset
    reserved_ones = False  # the bits that the datasheet reserves read as 1
    modes = (0, 3)  # the SPI modes that it answers in
    on_transfer = None  # called before each transfer; it may raise, or inject a fault

    def __init__(self, clock):
        self.clock = clock
        self.spi = Spi(self._transfer)
        self.select = Pin(self._selected)
        self.reset_pin = Pin(self._reset_changed)
        self.interrupt = Pin()
        self.sent = []
        self.misuse = []
        self.transfers = self.resets = self.overflows = 0
        self.edge = False  # INT has fallen; whoever plays the processor clears this
        self.tx, self.rx = bytearray(b"\xa5" * 16384), bytearray(b"\xa5" * 16384)
        self._fresh_select = False
        self.reset()

    def reset(self):
        """As at power-on, or after a brown-out."""
        self.resets += 1
        self.common = bytearray(0x40)
        self.sockets = [bytearray(0x30) for _ in range(8)]
        for registers in self.sockets:
            registers[SN_RXBUF_SIZE] = registers[SN_TXBUF_SIZE] = 2
            registers[SN_IMR] = 0xFF
        self.socket = self.sockets[0]
        self.wedged = False
        self._reset_at = self.clock()
        self._linked_at = self.clock() + NEGOTIATION_MS
        self._mode = self._released = self._command = 0
        self._sending = None
        self._update_interrupt()

    def linked(self):
        return self.cable and self.clock() >= self._linked_at

    def word(self, at):
        return self.socket[at] << 8 | self.socket[at + 1]

    def set_word(self, at, value):
        self.socket[at], self.socket[at + 1] = divmod(value & 0xFFFF, 256)

    def waiting(self):
        return (self.word(SN_RX_WR) - self._released) & 0xFFFF

    def arrive(self, frame):
        frame = bytes(frame) + bytes(max(60 - len(frame), 0))
        if self.socket[SN_SR] != SOCK_MACRAW or not self.linked() or not self._passes_filter(frame):
            return
        if self.waiting() + len(frame) + 2 > self.socket[SN_RXBUF_SIZE] << 10:
            self.overflows += 1
            return
        length = len(frame) + 2 if self.wrong_length is None else self.wrong_length
        self.wrong_length = None
        self._store(self.rx, SN_RXBUF_SIZE, self.word(SN_RX_WR), length.to_bytes(2, "big") + frame)
        self.set_word(SN_RX_WR, self.word(SN_RX_WR) + len(frame) + 2)
        self.socket[SN_IR] |= IR_RECV
        self._update_interrupt()

    def settle(self):
        """Time passes between transfers: what was begun is finished."""
        self._take_command()
        self._finish_send()

    def _passes_filter(self, frame):
        if frame[:6] == b"\xff" * 6:
            return not self._mode & 0x40
        if frame[0] & 1:
            return not self._mode & 0x20
        return not self._mode & 0x80 or frame[:6] == self.common[SHAR : SHAR + 6]

    def _store(self, memory, size_register, at, data):
        size = self.socket[size_register] << 10
        at %= size
        first = min(len(data), size - at)
        memory[at : at + first] = data[:first]
        memory[: len(data) - first] = data[first:]

    def _load(self, memory, size_register, at, count):
        size = self.socket[size_register] << 10
        at %= size
        first = min(count, size - at)
        return memory[at : at + first] + memory[: count - first]

    def _update_interrupt(self):
        level = 0 if self.common[SIMR] & 1 and self.socket[SN_IR] & self.socket[SN_IMR] else 1
        if level < self.interrupt.level:
            self.edge = self.edge or not self.edges_to_lose
            self.edges_to_lose = max(self.edges_to_lose - 1, 0)
        self.interrupt.level = level

    def _reset_changed(self, _pin, _level):
        self.reset()

    def _selected(self, _pin, level):
        self._fresh_select = not level

    def _transfer(self, data, target):
        if self.select.level:
            return  # for another device
        if self.on_transfer:
            self.on_transfer()
        self.transfers += 1
        if not self._fresh_select or len(data) < 4 or data[2] & 3:
            return self.misuse.append("a transfer without its own header")
        self._fresh_select = False
        settings = self.spi.settings
        if settings["baudrate"] != BAUDRATE or settings["polarity"] != settings["phase"] or settings["bits"] != 8:
            return self.misuse.append("a transfer with another device's settings")
        if target and len(target) > 4 and (uctypes.addressof(target) | len(target)) & 3:
            self.misuse.append("a read for which ESP-IDF would allocate an aligned buffer")
        at, block, count = data[0] << 8 | data[1], data[2] >> 3, len(data) - 3
        if self.stuck_at is not None:
            answer = bytes((self.stuck_at,)) * count
        elif self.clock() - self._reset_at < self.waking_ms or 3 * settings["phase"] not in self.modes:
            answer = bytes(count)
        elif data[2] & 4:
            self._write(block, at, bytes(data[3:]))
            answer = bytes(count)
        else:
            answer = self._read(block, at, count)
        if target:
            target[:] = b"\1\2\3" + answer
        if self._sending and self.transfers >= self._sending[1]:
            self._finish_send()

    def _read(self, block, at, count):
        if block == RX:
            return self._load(self.rx, SN_RXBUF_SIZE, at, count)
        if block == COMMON:
            self.common[VERSIONR] = 4
            self.common[PHYCFGR] = 0xB8 | (self.negotiated | 1) * self.linked()
            return self._registers(self.common, RESERVED_COMMON, at, count)
        self.set_word(SN_RX_RSR, self.waiting())
        self.socket[SN_CR] = self._command
        answer = self._registers(self.sockets[block >> 2], RESERVED_SOCKET, at, count)
        self._take_command()  # a command is seen pending once
        return answer

    def _registers(self, registers, reserved, at, count):
        answer = (registers + bytes(count))[at : at + count]
        for address, bits in reserved.items():
            if self.reserved_ones and at <= address < at + count:
                answer[address - at] |= bits
        return answer

    def _write(self, block, at, data):
        if block == TX:
            unsent = (self.word(SN_TX_RD) - at) & 0xFFFF
            if self._sending and (unsent < len(data) or 0x10000 - unsent < len(self._sending[0])):
                self.misuse.append("a write over the frame being sent")
            return self._store(self.tx, SN_TXBUF_SIZE, at, data)
        if block == COMMON and at == MR and data[0] & 0x80:
            return self.reset()
        if block != COMMON and block & 3 != SOCKET:
            return self.misuse.append("a write to a block that is not in use")
        registers = self.common if block == COMMON else self.sockets[block >> 2]
        for address, value in enumerate(data, at):
            if block == SOCKET and address == SN_CR:
                if self._command and not self.wedged and value != CLOSE:
                    self.misuse.append("a command before the last was taken")
                self._command = value
            elif block == SOCKET and address == SN_IR:
                registers[address] &= ~value
            else:
                registers[address] = value
        self._update_interrupt()

    def _take_command(self):
        if self.wedged or not self._command:
            return
        command, self._command = self._command, 0
        if command == CLOSE:
            self.socket[SN_SR] = 0
            self._sending = None
        elif command == OPEN:
            self._open()
        elif self.socket[SN_SR] != SOCK_MACRAW:
            self.misuse.append("a command to a closed socket")
        elif command == SEND:
            self._start_send()
        elif command != RECV or (self.word(SN_RX_RD) - self._released) & 0xFFFF > self.waiting():
            self.misuse.append("RECV past the received data, or an unknown command")
        else:
            self._released = self.word(SN_RX_RD)

    def _open(self):
        if self.socket[SN_MR] & 0x0F != 4:
            return self.misuse.append("OPEN in a mode other than MACRAW")
        if any(sum(registers[size] for registers in self.sockets) > 16 for size in (SN_RXBUF_SIZE, SN_TXBUF_SIZE)):
            self.misuse.append("buffers of more than 16 KiB")
        self._mode = self.socket[SN_MR]
        self._released = 0xFF01  # the datasheet promises no value, so begin at an odd one near the wrap
        for pointer in (SN_TX_RD, SN_TX_WR, SN_RX_RD, SN_RX_WR):
            self.set_word(pointer, self._released)
        self.socket[SN_SR] = SOCK_MACRAW

    def _start_send(self):
        length = (self.word(SN_TX_WR) - self.word(SN_TX_RD)) & 0xFFFF
        if self._sending or not 60 <= length <= 1514:
            return self.misuse.append("SEND before the last had finished, or of no whole frame")
        frame = bytes(self._load(self.tx, SN_TXBUF_SIZE, self.word(SN_TX_RD), length))
        self._sending = frame, self.transfers + SEND_TRANSFERS, self.hang_send
        self.hang_send = False

    def _finish_send(self):
        if not self._sending or self._sending[2]:
            return
        frame, self._sending = self._sending[0], None
        self.set_word(SN_TX_RD, self.word(SN_TX_RD) + len(frame))
        if self.linked():
            self.sent.append(frame)
        if self.send_oks_to_lose:
            self.send_oks_to_lose -= 1
        else:
            self.socket[SN_IR] |= IR_SEND_OK
            self._update_interrupt()
