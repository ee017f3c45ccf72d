"""The W5500 model with a board's background work: a timer and the INT pin. It runs on the Unix port."""

import sys

from faults import floods
from support import w5500_model
from support.cabled import Cabled, counted


class Timer:
    """As on an ESP32-C3: two hardware timers, and no virtual ones."""

    ONE_SHOT, PERIODIC = 0, 1
    running = []

    def __init__(self, number):
        if not 0 <= number < 2:
            raise ValueError
        self.number = number

    def init(self, period, mode, callback):
        self.period, self.mode, self.callback = period, mode, callback
        self.deinit()
        Timer.running.append(self)

    def deinit(self):
        if self in Timer.running:
            Timer.running.remove(self)


class Board(Cabled):
    """Only the timer and the INT pin poll the stack."""

    def __init__(self):
        class machine:
            Pin = w5500_model.Pin

        machine.Timer = Timer
        sys.modules["machine"] = machine
        self.ticked_at = self.ticks_to_drop = 0
        super().__init__(timer=None)

    def plug_in(self, reset_pin=True, timer=None):
        self.poll = self.interrupts
        super().plug_in(reset_pin, timer)

    def interrupts(self):
        if self.chip.edge and self.chip.interrupt.handler:
            self.chip.edge = False
            self.chip.interrupt.handler(self.chip.interrupt)
        for timer in Timer.running[:]:
            if self.now - self.ticked_at >= timer.period:
                self.ticked_at = self.now
                if timer.mode == Timer.ONE_SHOT:
                    timer.deinit()
                if self.ticks_to_drop:
                    self.ticks_to_drop -= 1
                else:
                    timer.callback(timer)

    def answers_within(self):
        """Return how many ms pass, from just after a tick, until a request is answered."""
        self.run(2000, 10)
        self.until(lambda: self.ticked_at == self.now, 1000, 1)
        sent = counted("frames_sent")
        self.chip.arrive(floods.INTRODUCTION)
        began = self.now
        self.until(lambda: counted("frames_sent") > sent, 1000, 1)
        return self.now - began
