"""`tcpboard flash` and `mpremote mip install`, over a serial port to a stand-in board."""

import dataclasses
import os
import pty
import subprocess
import sys

import pytest
import serial

from support.network import BOARD_ADDRESS, require
from support.stand_in_board import StandInBoard
from tcpboard import board_port, boards, bundle, cli, installation, paths, slots, standard_modules
from tcpboard.board_files import BoardFiles
from tcpboard.board_port import BoardPort
from tcpboard.compiler import Variant
from tcpboard.errors import ToolError
from tcpboard.firmware_check import Firmware
from tcpboard.first_start import NO_LINK, why_no_address

PICO = ("--board", "w5500_evb_pico")
ARMV6M = 6 | 3 << 8 | 4 << 10  # sys.implementation._mpy
STATIC = (BOARD_ADDRESS, "255.255.255.0", "192.0.2.1", "192.0.2.1")
FIRST_MAIN = """\
# Brings up the network and serves a status page in the background. Replace it with your own program.
import tcp_status

import tcp

nic = tcp.start(wait=0)
status_page = tcp_status.serve(nic)  # status_page.close() frees port 80
"""


@pytest.fixture
def plug_in(network, tmp_path):
    made = []

    def plug_in(**options):
        made.append(StandInBoard(network, tmp_path / f"flash{len(made)}", **options))
        return made[-1]

    yield plug_in
    for board in made:
        board.close()


@pytest.fixture
def flash(capsys):
    def flash(port, *options, status=0):
        result = cli.main(["flash", "--port", port, "--wait", "0", *options])
        output = "".join(capsys.readouterr())
        assert result == status, output
        return output

    return flash


def preload(board):
    """As after an earlier flash, without the wait."""
    for name, content in bundle.board_files(boards.load("w5500_evb_pico"), None).items():
        (board.flash / name).parent.mkdir(parents=True, exist_ok=True)
        (board.flash / name).write_bytes(content)


def test_from_a_blank_board_to_a_served_page(network, plug_in, flash):
    dnsmasq = require("dnsmasq", "dnsmasq-base")
    options = ["--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping", "--leasefile-ro"]
    network.start(dnsmasq, *options, "--dhcp-range=192.0.2.77,192.0.2.77").expect("IP range")
    board = plug_in()
    output = flash(board.port, *PICO, "--wait", "60")
    assert "cannot load the compiled library" in output
    assert output.endswith("The board is at http://192.0.2.77/\n")
    expected = bundle.board_files(boards.load("w5500_evb_pico"), None) | {"main.py": bundle.main_program()}
    assert board.files() == expected | standard_modules.modules()
    assert "<td>192.0.2.77" in network.run(require("curl", "curl"), "-sSf", "http://192.0.2.77/")


def test_only_what_changed_is_copied_and_what_is_stale_goes(plug_in, flash):
    board = plug_in()
    preload(board)
    expected = board.files() | {"main.py": bundle.main_program(), "lib/mine.py": b"mine"}
    (board.flash / "lib/mine.py").write_bytes(b"mine")
    (board.flash / "lib/tcp/board.py").write_text("# damaged")
    (board.flash / "lib/tcp/old").mkdir()
    (board.flash / "lib/tcp/old/gone.mpy").write_bytes(b"M")
    output = flash(board.port)
    assert f"1 copied, {len(expected) - 3} unchanged, 1 removed" in output
    assert "no DHCP server" in output
    assert board.files() == expected | standard_modules.modules()
    assert not (board.flash / "lib/tcp/old").exists()


def test_a_users_programs_are_kept_and_restarted(plug_in, flash):
    board = plug_in()
    preload(board)
    own = {"main.py": b"open('ran', 'w').close()\n", "boot.py": b"print('booting')\n"}
    for name, content in own.items():
        (board.flash / name).write_bytes(content)
    assert "Kept your main.py" in flash(board.port, *PICO)
    with BoardPort(board.port, soft_reset=False) as port:
        assert "ran" in port.eval("__import__('os').listdir()")
    assert own.items() <= board.files().items()


def test_replacing_main_loses_nothing(plug_in, flash):
    board = plug_in()
    preload(board)
    (board.flash / "main.py").write_text("# second")
    (board.flash / "main.py.1").write_text("# first")
    assert "Your main.py is now main.py.2" in flash(board.port, "--replace-main")
    files = board.files()
    assert [files[name] for name in ("main.py.1", "main.py.2")] == [b"# first", b"# second"]
    assert files["main.py"] == bundle.main_program()


def test_a_board_keeps_its_profile(plug_in, flash):
    board = plug_in(implementation={"_mpy": ARMV6M})
    for options, profile in [
        ((*PICO, "--profile", "small"), "small"),
        (PICO, "small"),
        (("--source",), "small"),
        ((), "small"),
        (("--profile", "fast"), "fast"),
    ]:
        output = flash(board.port, *options, status=0 if "--source" in options else 1)  # the stand-in is no RP2040
        assert ("source:" if "--source" in options else f"{profile} profile, armv6m:") in output


def test_firmware_whose_objects_are_unknown_gets_stock_viper(plug_in, flash):
    board = plug_in(implementation={"_mpy": ARMV6M})  # with words of 64 bits
    assert "gets stock viper" in flash(board.port, *PICO, status=1)
    build = bundle.build(Variant("fast", "armv6m", stock_viper=True))[0]
    assert board.files().items() >= slots.installed(build, "armv6m").items()


def test_make_flash_needs_no_network(network, plug_in):
    board = plug_in()
    subprocess.run(["make", "build", "BOARD=w5500_evb_pico", "PROFILE=fast"], cwd=paths.ROOT, check=True)
    command = ["make", "flash", f"PORT={board.port}", "BOARD=w5500_evb_pico"]
    result = subprocess.run(network.command(*command), cwd=paths.ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert bundle.BOARD_FILE in board.files()


def test_an_image_with_less_heap_gets_the_small_profile(plug_in, flash):
    board = plug_in(implementation={"_mpy": ARMV6M, "_machine": "W5500-EVB-Pico with RP2040"})
    assert "small profile, armv6m:" in flash(board.port, *PICO, status=1)


def test_an_esp32_gets_the_small_profile_unless_it_has_psram():
    firmware = Firmware("micropython", (1, 28, 0), "Generic module", 0)
    chosen = {name: installation.suitable_profile(firmware, boards.load(name)) for name in boards.names()}
    assert [name for name, profile in chosen.items() if profile == "small"] == ["esp32", "esp32_c3"]


def test_the_first_release_is_replaced_whole(plug_in, flash):
    board = plug_in()
    BoardPort(board.port).close()  # it has booted, and will not run what follows
    settings = dataclasses.replace(boards.load("w5500_evb_pico"), ifconfig=STATIC).source
    earlier = {
        bundle.BOARD_FILE: settings,
        "main.py": FIRST_MAIN,
        "lib/tcp/transport/queues.mpy": "M",
        "lib/tcp_status.mpy": "M",
    }
    for name, content in earlier.items():
        (board.flash / name).parent.mkdir(parents=True, exist_ok=True)
        (board.flash / name).write_text(content)
    assert "2 removed" in flash(board.port)
    expected = bundle.board_files(boards.load("w5500_evb_pico"), None) | standard_modules.modules()
    assert board.files() == expected | {bundle.BOARD_FILE: settings.encode(), "main.py": bundle.main_program()}


@pytest.mark.parametrize(
    "earlier",
    [
        {"lib/tcp/names.txt": "profile small\n", "lib/tcp/__init__.mpy": "M", "lib/tcp_status/page.mpy": "M"},
        {"lib/tcp/slot": "ba", "lib/tcp/b/tcp/names.txt": "profile small\n", "lib/tcp/a/tcp/names.txt": "profile fast"},
    ],
    ids=["a release with no slots", "updated, and with another staged"],
)
def test_any_earlier_layout_is_replaced_whole_and_keeps_its_profile(plug_in, flash, earlier):
    board = plug_in(implementation={"_mpy": ARMV6M})
    for name, content in earlier.items():
        (board.flash / name).parent.mkdir(parents=True, exist_ok=True)
        (board.flash / name).write_text(content)
    assert "small profile" in flash(board.port, *PICO, "--stock-viper", status=1)  # the stand-in is no RP2040
    expected = bundle.board_files(boards.load("w5500_evb_pico"), "armv6m", "small", stock_viper=True)
    assert board.files() == expected | standard_modules.modules() | {"main.py": bundle.main_program()}


def settings_of(board):
    found = boards.parse(board.files()[bundle.BOARD_FILE], "board")
    return found.hostname, found.mac, found.ifconfig, found.resident


def test_a_boards_own_settings_last_until_they_are_changed(plug_in, flash, tmp_path):
    board = plug_in()
    preload(board)
    own = "--hostname hall --mac 02-00-00-00-00-0A --address 192.0.2.2/24 --gateway 192.0.2.1 --resident"
    assert "Changed address: DHCP -> 192.0.2.2/24\n" in flash(board.port, *own.split())
    for options in (), PICO:
        output = flash(board.port, *options)
        assert "Kept: hostname hall, MAC 02:00:00:00:00:0a, address 192.0.2.2/24" in output and "Changed" not in output
        assert settings_of(board) == ("hall", "02:00:00:00:00:0a", STATIC, True)

    (tmp_path / "mine.py").write_text((paths.BOARDS / "w5500_evb_pico.py").read_text() + "IFCONFIG = None\n")
    output = flash(board.port, "--board", str(tmp_path / "mine.py"), "--mac", "none", "--no-resident")
    assert "Changed address: 192.0.2.2/24 -> DHCP\n" in output and "MAC: 02:00:00:00:00:0a -> the default" in output
    assert settings_of(board) == ("hall", None, None, False)


def test_a_setting_that_does_not_suit_the_board_leaves_it_untouched(plug_in, flash):
    board = plug_in()
    assert "needs a fixed address" in flash(board.port, *PICO, "--dns", "192.0.2.53", status=1)
    assert board.files() == {}


def test_a_damaged_board_file_is_shown_before_it_is_replaced(plug_in, flash):
    board = plug_in()
    preload(board)
    (board.flash / bundle.BOARD_FILE).write_text("IFCONFIG = (192.0.2.9")
    assert "line 1" in flash(board.port, status=1)
    assert "It was:\nIFCONFIG = (192.0.2.9" in flash(board.port, *PICO)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("import tcp; mine = tcp.start('192.0.2.56/24')", "With your main.py the board is at 192.0.2.56\n"),
        ("print('blink')", "has ended, and has not started the network.\n"),
        ("import absent", "ImportError: no module named 'absent'\n"),
    ],
)
def test_the_address_is_the_one_that_a_users_program_takes(plug_in, flash, program, message):
    board = plug_in()
    preload(board)
    (board.flash / "main.py").write_text(program)
    assert flash(board.port, "--wait", "60").endswith(message)


INVENTORY = "Hostname;MAC;IP;ID\r\nfirst;02-00-00-00-00-01;192.0.2.11/24;\r\nsecond;;;E661BB\r\nthird;;;\r\n"


@pytest.fixture
def flash_fleet(capsys, monkeypatch, tmp_path):
    def flash_fleet(ports, *options, inventory=INVENTORY, status=0):
        monkeypatch.setattr(board_port, "usb_ports", ports)
        (path := tmp_path / "boards.csv").write_bytes(inventory.encode())
        result = cli.main(["flash", "--inventory", str(path), "--wait", "0", *PICO, *options])
        output = "".join(capsys.readouterr())
        assert result == status, output
        return output, path.read_bytes().decode()

    return flash_fleet


def test_each_attached_board_gets_its_row_and_one_that_fails_takes_none(plug_in, flash_fleet):
    known, foreign = plug_in(unique_id="e661bb"), plug_in(implementation={"name": "circuitpython"})
    new = plug_in(unique_id="e661aa")
    preload(known), preload(new)
    output, saved = flash_fleet(lambda: [known.port, foreign.port, new.port], "--gateway", "192.0.2.1", status=1)
    assert saved == INVENTORY.replace("/24;", "/24;e661aa")
    assert settings_of(known) == ("second", None, None, None)
    assert settings_of(new) == ("first", "02:00:00:00:00:01", ("192.0.2.11", *STATIC[1:]), None)
    *rows, last = [line.split() for line in output.splitlines()[-4:]]
    assert rows[0][:4] == [known.port, "e661bb", "3", "second"]
    assert rows[1][:2] == [foreign.port, "FAILED:"]
    assert rows[2][:6] == [new.port, "e661aa", "2", "first", "02:00:00:00:00:01", "192.0.2.11/24"]
    assert " ".join(last) == "1 of 3 rows are free."


def test_boards_one_after_another_until_each_row_has_one(plug_in, flash_fleet):
    one, other = plug_in(unique_id="aa"), plug_in(unique_id="bb")
    preload(one), preload(other)
    attached = iter([[], [one.port], [one.port], [], [other.port]])
    output, saved = flash_fleet(lambda: next(attached), "--watch", inventory="hostname\na\nb\n")
    assert (saved, output.count("Plug in the next board")) == ("hostname,id\na,aa\nb,bb\n", 2)
    assert (settings_of(one)[0], settings_of(other)[0]) == ("a", "b")


def test_a_duplicate_is_refused_before_any_board_is_touched(flash_fleet):
    output, _ = flash_fleet(lambda: pytest.fail("it looked for boards"), inventory="name\na\nA\n", status=1)
    assert "line 3: the hostname A is also on line 2" in output


@pytest.mark.parametrize(
    ("implementation", "options", "message"),
    [
        ({"version": (1, 22, 2)}, PICO, "is too old; v1.23 or later is needed.\nInstall MicroPython v1.28.0"),
        ({"version": (1, 31, 0), "_mpy": 0x1007}, PICO, "loads .mpy version 7.0, and this tcpboard builds 6.3"),
        ({"name": "circuitpython"}, PICO, "runs circuitpython, not MicroPython"),
        ({"_machine": "Generic ESP32S3 module with ESP32S3"}, ("--board", "esp32"), "is for an ESP32, but"),
        ({}, (), "Which board is this?"),
    ],
)
def test_a_board_that_does_not_suit_is_left_untouched(plug_in, flash, implementation, options, message):
    board = plug_in(implementation=implementation)
    assert message in flash(board.port, *options, status=1)
    assert board.files() == {}


def test_firmware_with_another_mpy_version_can_still_have_the_source(plug_in, flash):
    board = plug_in(implementation={"_mpy": 0x1007})
    assert ", source:" in flash(board.port, *PICO, "--source")


def test_a_file_that_would_hide_the_library_is_reported(plug_in, flash):
    board = plug_in()
    (board.flash / "tcp.py").write_text("# mine")
    assert "/tcp.py on the board would hide the library" in flash(board.port, *PICO, status=1)
    assert board.files() == {"tcp.py": b"# mine"}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("def append(*_):\n open(PARTIAL, 'w').close()\n raise OSError(28)", "flash is full"),
        ("def append(*_):\n open(PARTIAL, 'w').close()", "damaged in transit"),
    ],
)
def test_a_failed_copy_keeps_the_old_file(plug_in, fault, message):
    board = plug_in()
    (board.flash / "data").write_bytes(b"old")
    with BoardPort(board.port) as port:
        files = BoardFiles(port)
        port.exec(fault)
        with pytest.raises(ToolError, match=message):
            files.write("data", b"new")
    assert board.files() == {"data": b"old"}


def test_mip_installs_a_library_that_works(network, plug_in):
    board = plug_in()
    mpremote = [sys.executable, "-m", "mpremote", "connect", board.port]
    subprocess.run([*mpremote, "mip", "install", paths.ROOT / "package.json"], check=True, capture_output=True)
    code = f"import tcp; print(tcp.__file__, tcp.start('{BOARD_ADDRESS}/24').ifconfig()[0])"
    output = subprocess.run([*mpremote, "exec", code], check=True, capture_output=True, text=True).stdout
    assert output.split() == ["/lib/tcp/__init__.py", BOARD_ADDRESS]


def test_a_busy_port(plug_in, flash):
    board = plug_in()
    with serial.Serial(board.port, exclusive=True):
        assert "is busy.\nClose the program" in flash(board.port, *PICO, status=1)


@pytest.mark.parametrize(
    ("cause", "message"),
    [
        ("PermissionError(13, 'Access is denied.', None, 5)", "COM5 is busy.\nClose the program that has it open"),
        ("FileNotFoundError(2, 'The system cannot find the file specified.', None, 2)", "There is no port COM5"),
    ],
)
def test_a_port_that_windows_does_not_open(flash, monkeypatch, cause, message):
    def as_pyserial_does_there(port, **_):
        raise serial.SerialException(f"could not open port {port!r}: {cause}")

    monkeypatch.setattr(serial, "serial_for_url", as_pyserial_does_there)
    assert message in flash("COM5", *PICO, status=1)


def test_a_port_that_is_missing_or_is_no_port(tmp_path, flash):
    assert "There is no port" in flash(str(tmp_path / "ttyACM0"), *PICO, status=1)
    (tmp_path / "notes").write_text("kept")
    assert "as a serial port" in flash(str(tmp_path / "notes"), *PICO, status=1)
    assert (tmp_path / "notes").read_text() == "kept"


def test_a_silent_port():
    silent, port = pty.openpty()
    with open(silent), open(port), pytest.raises(ToolError, match="MicroPython does not answer"):
        BoardPort(os.ttyname(port), timeout=0.1)


def test_finding_the_port(monkeypatch):
    def find(**vendors):
        ports = [type("Port", (), {"device": name, "vid": vendor}) for name, vendor in vendors.items()]
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
        return board_port.find_port()

    monkeypatch.delenv("TCPBOARD_PORT", raising=False)
    assert find(ttyS0=None, ttyACM0=0x2E8A) == "ttyACM0"
    with pytest.raises(ToolError, match="No board found"):
        find(ttyS0=None)
    with pytest.raises(ToolError, match="several serial ports: ttyACM0, ttyUSB0.\n.*--port"):
        find(ttyACM0=0x2E8A, ttyUSB0=0x10C4)


@pytest.mark.parametrize(
    ("mpy", "architecture"),
    [
        (0x1306, "armv6m"),
        (0x1F06, "armv7emsp"),
        (0x2B06, "xtensawin"),
        (0x2F06, "rv32imc"),
        (0x32F06, "rv32imc"),  # with the Zba and Zcmp extensions
        (0x0306, None),  # cannot load native code
        (0x1206, None),  # .mpy version 6.2
        (0x1007, None),  # .mpy version 7
    ],
)
def test_the_architecture_comes_from_the_board(mpy, architecture):
    assert Firmware("micropython", (1, 28, 0), "", mpy).architecture == architecture


def test_no_link_is_told_from_no_dhcp():
    assert "Plug the Ethernet cable" in why_no_address(NO_LINK, 10, "")
