"""Runs on the Unix port for stand_in_board.py: a board's raw REPL on standard input and output."""

import os
import sys

import machine
import vfs

SOFT_RESET, RUN_MAIN = 75, 76
BANNER = "raw REPL; CTRL-B to exit\r\n>"

flash, mode, overrides, unique_id = sys.argv[1:]
vfs.umount("/")
vfs.mount(vfs.VfsPosix(flash), "/")
os.chdir("/")
sys.path[:] = ["", ".frozen", "/lib"]
variables = {"__name__": "__main__"}
read, write = sys.stdin.buffer.read, sys.stdout.write


class Overlay:
    def __init__(self, original, **changes):
        self.original, self.changes = original, changes

    def __getattr__(self, name):
        return self.changes[name] if name in self.changes else getattr(self.original, name)


def execute(code):
    try:
        exec(bytes(code), variables)
        write("\x04\x04>")
    except Exception as error:
        write("\x04")
        sys.print_exception(error)
        write("\x04>")


def paste():
    read(2)
    write(b"R\x01\xff\x7f")  # a window that no command fills
    code = bytearray()
    while (byte := read(1)) != b"\x04":
        code += byte
    write("\x04")
    execute(code)


def repl(raw):
    while byte := read(1):
        if byte == b"\x01":
            raw = True
            write(BANNER)
        elif byte == b"\x02":
            raw = False
        elif byte == b"\x05" and raw:
            paste()
        elif byte == b"\x04":
            write("OK\r\nMPY: soft reboot\r\n")
            sys.exit(SOFT_RESET if raw else RUN_MAIN)


if changes := eval(overrides):
    sys.modules["sys"] = Overlay(sys, implementation=Overlay(sys.implementation, **changes))
sys.modules["machine"] = Overlay(machine, unique_id=lambda: bytes.fromhex(unique_id))
for name in ("boot.py", "main.py") if mode == "main" else ("boot.py",):
    if name in os.listdir():
        with open(name) as file:
            try:
                exec(file.read(), variables)
            except Exception as error:
                sys.print_exception(error)
write(BANNER if mode == "raw" else "MicroPython v1.28.0\r\n>>> ")
repl(mode == "raw")
