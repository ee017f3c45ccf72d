"""The library as a user meets it at the REPL."""

import re

import pytest

from tcpboard import bundle, tracebacks
from tcpboard.board_port import BoardError

pytestmark = [pytest.mark.timeout(900), pytest.mark.smoke]


def after_tab(serial, typed):
    serial.write(typed.encode() + b"\t")
    shown = serial.read_until(b"\n>>> " + typed.encode()).decode()
    serial.write(b"\x03")
    serial.read_until(b"\n>>> ")
    return set(shown.split())


def test_dir_help_and_tab_work_after_the_default_boot(boot):
    board = boot()
    board.exec("import socket\nsock = socket.socket()")
    assert {"start", "socket"} <= set(board.eval("dir(tcp)"))
    assert "start" in board.exec("help(tcp); help(nic); help(sock)")
    board.repl.transport.exit_raw_repl()
    serial = board.repl.transport.serial
    serial.timeout = 120
    serial.read_until(b"\n>>> ")
    assert {"start", "counters", "W5500"} <= after_tab(serial, "tcp.")
    assert {"ifconfig", "isconnected"} <= after_tab(serial, "nic.")
    assert {"connect", "recv", "setsockopt"} <= after_tab(serial, "sock.")
    assert "Free heap" in board.status_page()


def test_a_traceback_names_true_functions_and_leads_to_their_files(board):
    with pytest.raises(BoardError, match="the port must be") as caught:
        board.exec("socket.socket().connect(('192.0.2.1', 99999))")
    names = bundle.build(board.variant)[0][bundle.NAMES_FILE]
    shown = re.findall(r'File "tcp.*, in (\w+)', str(caught.value))
    explained = re.findall(r'File "(lib/tcp/\S+)", line \d+, in (\S+)', tracebacks.explain(str(caught.value), names))
    assert ("lib/tcp/sockets/stream.py", "socket.connect") in explained
    assert explained[-1] == ("lib/tcp/sockets/addresses.py", "port_number")
    assert shown[0] == "connect"
    has_true_names = board.profile == "fast" and not board.variant.lean
    assert shown[-1] == "port_number" if has_true_names else re.fullmatch(r"_\d\w+", shown[-1])


@pytest.mark.parametrize("module", ["tcp.socket", "tcp.network", "tcp.debug.tables"])
def test_a_module_can_be_the_first_that_a_program_imports_from_inside_its_own(make_board, module):
    """Each import within an import takes a tenth of the C stack."""
    board = make_board({"lib/outer.py": b"import inner", "lib/inner.py": f"import {module}".encode()})
    board.exec("import outer")
    assert board.eval(f"{module!r} in __import__('sys').modules")
