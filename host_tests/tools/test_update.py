"""Updates through the real loader and builds, on the Unix port with a littlefs for its flash."""

import functools
import hashlib
import re
import struct
import subprocess

import pytest
from littlefs import LittleFS, UserContext

from support import library
from tcpboard import bundle, cli, paths, slots, unix_port
from tcpboard.compiler import Variant
from tcpboard.compiler.cross import compile_text
from tcpboard.emulator.flash_image import ERASE_BYTES, FILE_SYSTEM_BYTES, PROGRAM_BYTES
from tcpboard.emulator.library import library_files

pytestmark = pytest.mark.source_only  # it makes its own builds

FLASH_BYTES = 1600 * 1024  # more than a Pico has, since a PC's machine code is larger
OWN = {"main.py": b"# mine", "lib/tcp_board.py": b"SPI = 0", "log/today.csv": bytes(5000)}
WRITE = struct.Struct("<II")  # where in flash, and how many bytes follow

# One start of the interpreter. Each write to flash goes to the log, and Board carries it out from there.
START = f"""
import io, os, struct, sys, vfs
flash, log = bytearray(open(sys.argv[1], "rb").read()), open(sys.argv[2], "wb")
package = open(sys.argv[3], "rb")
def write(at, data):
    flash[at : at + len(data)] = data
    log.write(struct.pack("{WRITE.format}", at, len(data)) + data)
class Flash:
    def readblocks(self, block, buffer, at=0):
        buffer[:] = memoryview(flash)[block * {ERASE_BYTES} + at :][: len(buffer)]
    def writeblocks(self, block, buffer, at=0):
        write(block * {ERASE_BYTES} + at, bytes(buffer))
    def ioctl(self, request, block):
        if request == 6:
            write(block * {ERASE_BYTES}, b"\\xff" * {ERASE_BYTES})
        return {{4: len(flash) // {ERASE_BYTES}, 5: {ERASE_BYTES}}}.get(request, 0)
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(Flash(), progsize={PROGRAM_BYTES}), "/")
sys.path[:] = ["", ".frozen", "/lib"]
"""
STAGE = "import tcp.update; print(tcp.update.stage(package, SHA256))"
CONFIRM = "import tcp; tcp.update.confirm()"
USE_ALL = """
import tcp_status, tcp
tcp.socket.getaddrinfo("localhost", 80), tcp.connections(), tcp_status.serve
print(tcp.__version__, tcp.update.on_trial())
"""


def variant(profile):
    return Variant(profile, library.architecture())


@functools.cache
def build(profile):
    return bundle.build(variant(profile))[0]


@functools.cache
def version(profile):
    return bundle.version(variant(profile))


def package_of(files, profile="small", architecture=None, mpy=bundle.MPY_VERSION):
    return slots.package(files, version(profile), architecture or library.architecture(), mpy)


def mounted(image):
    context = UserContext(0)
    context.buffer = bytearray(image)
    blocks = FLASH_BYTES // ERASE_BYTES
    disk = LittleFS(context, mount=False, block_size=ERASE_BYTES, block_count=blocks, prog_size=PROGRAM_BYTES)
    disk.mount()
    return disk


def files_on(image):
    disk = mounted(image)
    names = [f"{folder}/{name}".strip("/") for folder, _, found in disk.walk("/") for name in found]
    return {name: disk.open(name, "rb").read() for name in names}


class Board:
    """It has the `fast` build, as `tcpboard flash` leaves it."""

    def __init__(self, folder, files):
        self.folder, self.writes = folder, []
        disk = LittleFS(block_size=ERASE_BYTES, block_count=FLASH_BYTES // ERASE_BYTES, prog_size=PROGRAM_BYTES)
        for name, content in (slots.installed(build("fast"), library.architecture()) | OWN | files).items():
            disk.makedirs("/" + name.rpartition("/")[0], exist_ok=True)
            with disk.open(name, "wb") as file:
                file.write(content)
        self.image = bytearray(disk.context.buffer)

    def start(self, program, package=b"", sha256=None):
        """Return what the program prints, or the last line of its traceback."""
        image, log, file = (self.folder / name for name in ("image", "log", "package"))
        image.write_bytes(self.image)
        file.write_bytes(package)
        source = f"{START}SHA256 = {sha256 or hashlib.sha256(package).hexdigest()!r}\n{program}"
        command = [unix_port.find(), "-X", "heapsize=4M", "-c", source, image, log, file]
        result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=60)
        with log.open("rb") as writes:
            while head := writes.read(WRITE.size):
                at, size = WRITE.unpack(head)
                self.writes.append((at, writes.read(size)))
                self.image[at : at + size] = self.writes[-1][1]
        return result.stdout.splitlines()[-1] if result.returncode else result.stdout.strip()


@pytest.fixture
def make_board(tmp_path):
    return lambda files=None: Board(tmp_path, files or {})


@pytest.fixture
def board(make_board):
    return make_board()


def test_an_update_stays_once_it_is_confirmed_and_the_next_takes_the_other_slot(board):
    for old, new in ("fast", "small"), ("small", "fast"), ("fast", "small"):
        output = board.start(f"{STAGE}; tcp.update.confirm()\n{USE_ALL}", bundle.package(variant(new)))
        assert output == f"{version(new)}\n{version(old)} False"
        assert board.start(f"{USE_ALL}{CONFIRM}\n{USE_ALL}") == f"{version(new)} True\n{version(new)} False"
        writes = len(board.writes)
        assert board.start(USE_ALL + CONFIRM) == f"{version(new)} False"
        assert len(board.writes) == writes
    assert OWN.items() <= files_on(board.image).items()


def test_without_confirmation_it_gets_one_start_in_which_it_cannot_stage_another(board):
    package = bundle.package(variant("small"))
    board.start(STAGE, package)
    assert board.start("print('no network today')") == "no network today"
    assert "confirm() this build first" in board.start(STAGE, package)
    assert board.start(USE_ALL) == f"{version('fast')} False"


@pytest.mark.parametrize("first", ["import tcp", "import tcp.aio", "from tcp import socket", "import tcp_status"])
def test_the_loader_leads_any_first_import_to_the_build(board, first):
    program = f"{first}\nimport tcp.aio\nprint(tcp.aio.install is sys.modules['tcp'].aio.install, sys.path)\n{USE_ALL}"
    assert board.start(program) == f"True ['', '.frozen', '/lib']\n{version('fast')} False"


@pytest.mark.parametrize("name", ["__init__", "_core", "socket"])
@pytest.mark.parametrize("fault", ["raises", "is no program", "is another build's"])
def test_a_build_that_cannot_be_imported_is_given_up_in_the_same_start(board, name, fault):
    path = f"lib/tcp/{name}.mpy"
    content = {
        "raises": compile_text("1 / 0", "tcp", library.architecture()),
        "is no program": b"?",
        "is another build's": build("fast").get(path, build("fast")["lib/tcp/socket.mpy"]),
    }[fault]
    assert board.start(STAGE, package_of(build("small") | {path: content})) == version("small")
    said, running = board.start(USE_ALL).splitlines()
    assert said.startswith("tcp: going back from the update: ") and running == f"{version('fast')} False"
    assert board.start(USE_ALL) == running


def test_a_power_cut_at_any_write_leaves_a_whole_stack(board):
    """Two updates, so that a slot is emptied too. A write may also be cut halfway."""
    image = bytearray(board.image)
    for profile in "small", "fast":
        board.start(STAGE, bundle.package(variant(profile)))
        board.start(CONFIRM)
    builds = {
        profile: {slots.place(name, "?"): each for name, each in build(profile).items() if slots.place(name) != name}
        for profile in ("fast", "small")
    }
    fixed = {name: content for name, content in files_on(image).items() if not re.match("lib/tcp/(a/|slot)", name)}
    starts = {}
    for at, data in board.writes:
        for part in data[: len(data) // 2], data:
            image[at : at + len(part)] = part
            disk = mounted(image)
            assert all(disk.open(name, "rb").read() == content for name, content in fixed.items())
            pointer = disk.open(slots.POINTER).read()
            profiles = [disk.open(slots.place(bundle.NAMES_FILE, slot)).readline().split()[1] for slot in pointer]
            for slot, profile in zip(pointer, profiles):
                for name, content in builds[profile].items():
                    assert disk.open(name.replace("?", slot), "rb").read() == content
            starts[pointer, *profiles, *disk.listdir("lib/tcp")] = bytearray(image), profiles
    assert {key[0] for key in starts} == {"a", "ab", "b", "ba"}
    for board.image, profiles in starts.values():
        assert board.start(USE_ALL) == f"{version(profiles[-1])} {len(profiles) == 2}"
        assert board.start(STAGE, bundle.package(variant("small"))) == version("small")


def with_file(name):
    return package_of(build("small") | {"lib/tcp/" + "x" * len(name): b"!"}).replace(
        b" tcp/" + b"x" * len(name), b" " + name.encode().ljust(len(name) + 4, b"y")
    )


BAD_PACKAGES = {
    "empty": (lambda good: b"", "cut short, after 0 bytes"),
    "a page": (lambda good: b"<html>404 Not Found</html>", "not an update package"),
    "a later format": (lambda good: good.replace(b"update 1 ", b"update 2 ", 1), "newer format"),
    "cut in the index": (lambda good: good[:500], "cut short"),
    "no index": (lambda good: b"tcp-update 1 00000\n", "index cannot be read"),
    "a huge index": (lambda good: b"tcp-update 1 99999\n" + good, "index cannot be read"),
    "a garbled index": (lambda good: good[:100] + b"\xff" + good[101:], "index cannot be read"),
    "a negative size": (lambda good: re.sub(rb"\n\d(\d+ tcp/)", rb"\n-\1", good, count=1), "index cannot be read"),
    "another architecture": (lambda good: package_of(build("small"), architecture="rv32imc"), "is for rv32imc, and"),
    "another .mpy version": (lambda good: package_of(build("small"), mpy=(7, 0)), "7.0, and this firmware loads 6.3"),
    "no library": (lambda good: package_of({"lib/tcp/a.mpy": b""}), "no library in it"),
} | {
    name: (lambda good, name=name: with_file(name), "outside the library")
    for name in ("main.py", "/main.py", "tcp/../../../../main", "tcp//x", "tcp/..\\x", "tcp_board.py", "../a/tcp/x")
}


@pytest.mark.parametrize("kind", BAD_PACKAGES)
def test_a_foreign_package_is_refused_before_anything_is_written(board, kind):
    spoil, message = BAD_PACKAGES[kind]
    result = board.start(STAGE, spoil(bundle.package(variant("small"))))
    assert result.startswith("ValueError") and message in result
    assert board.writes == []


@pytest.mark.parametrize("fault", ["short", "a changed bit", "the stream fails", "Ctrl-C"])
def test_a_package_that_fails_halfway_changes_no_file(board, fault):
    good, before = bundle.package(variant("small")), files_on(board.image)
    package = {"short": good[:-1], "a changed bit": good[:-9] + bytes((good[-9] ^ 1,)) + good[-8:]}.get(fault, good)
    error = {"the stream fails": "OSError(104)", "Ctrl-C": "KeyboardInterrupt"}.get(fault)
    program = f"""
class Failing:
    def read(self, size):
        if package.tell() > 100_000:
            raise {error}
        return package.read(size)
import tcp.update
tcp.update.stage({"Failing()" if error else "package"}, SHA256)"""
    result = board.start(program, package, hashlib.sha256(good).hexdigest())
    expected = {"short": "cut short", "a changed bit": "SHA-256 differs", "Ctrl-C": "KeyboardInterrupt"}
    assert expected.get(fault, "ECONNRESET") in result
    assert files_on(board.image) == before


def test_a_damaged_package_never_stands_in_for_one_that_was_staged(board):
    good = bundle.package(variant("small"))
    board.start(f"{STAGE}; package.seek(0); tcp.update.stage(package, '0' * 64)", good)
    assert board.start(USE_ALL) == f"{version('fast')} False"


def test_the_free_space_is_checked_first_and_what_is_asked_for_is_enough(board):
    package = bundle.package(variant("small"))
    leave = f"""
with open("/full", "wb") as file:
    pass
while os.statvfs("/")[4] > %d:
    with open("/full", "ab") as file:
        file.write(bytes({ERASE_BYTES}))"""
    board.start(leave % 20)
    board.writes.clear()
    needed = re.search(r"the update needs (\d+) bytes, and \d+ are free", board.start(STAGE, package))[1]
    assert board.writes == []
    board.start(leave % (int(needed) // ERASE_BYTES + 1))
    assert board.start(STAGE, package) == version("small")


@pytest.mark.parametrize(
    "stream, sha256",
    [
        ("type('', (), {'read': lambda _, size: package.read(min(size, 333))})()", "SHA256.upper() + '\\n'"),
        ("type('', (), {'readinto': lambda _, buffer: package.readinto(buffer[:777])})()", "SHA256.encode()"),
        ("io.BytesIO(package.read() + b'what follows on the socket')", "bytes.fromhex(SHA256)"),
    ],
    ids=["read", "readinto", "more follows"],
)
def test_any_stream_will_do_and_progress_is_reported(board, stream, sha256):
    package = bundle.package(variant("small"))
    program = f"""
import tcp.update
steps = []
tcp.update.stage({stream}, {sha256}, lambda *step: steps.append(step))
print(steps[-1], max(b[0] - a[0] for a, b in zip(steps, steps[1:])) <= 1024)"""
    assert board.start(program, package) == f"{(len(package), len(package))} True"


@pytest.mark.parametrize("sha256", ["''", "None", "'abc'", "'z' * 64", "SHA256[:32]", "5"])
def test_a_mistyped_hash(board, sha256):
    result = board.start(STAGE.replace("SHA256", sha256), bundle.package(variant("small")))
    assert "64 hex digits" in result and board.writes == []


def test_a_second_call_meanwhile_is_refused(board):
    program = "import tcp.update; tcp.update.stage(package, SHA256, lambda *_: tcp.update.stage(package, SHA256))"
    assert "being staged already" in board.start(program, bundle.package(variant("small")))


def test_a_library_without_slots_says_so(network):
    program = network.micropython("tcp.update.confirm(); print(tcp.update.on_trial()); tcp.update.stage(None, '')")
    assert re.fullmatch(r"False\n.*no slots: install it with tcpboard flash.*", program.finish(status=1), re.DOTALL)


@pytest.mark.parametrize("name", ["tcp/__init__", "tcp/_stack", "tcp/_names", "tcp/socket", "tcp_status/server"])
def test_files_of_two_builds_never_run_together(make_board, name):
    name = f"lib/{name}.mpy"
    result = make_board({slots.place(name): build("small")[name]}).start(USE_ALL)
    assert result == "ImportError: files of two builds of tcp are mixed: run tcpboard flash"


@pytest.mark.parametrize("profile", ["fast", "small"])
def test_a_pico_has_the_room_that_stage_asks_for_beside_140_kb_of_the_users(profile):
    files = library_files(profile=profile)
    disk = LittleFS(block_size=ERASE_BYTES, block_count=FILE_SYSTEM_BYTES // ERASE_BYTES, prog_size=PROGRAM_BYTES)
    for name, content in (files | {"mine": bytes(140_000)}).items():
        disk.makedirs("/" + name.rpartition("/")[0], exist_ok=True)
        with disk.open("/" + name, "wb") as file:
            file.write(content)
    source = (paths.LIBRARY / "update_package.py").read_text()
    spare, link = (int(re.search(rf"{name} = const\((\d+)", source)[1]) for name in ("_SPARE_BLOCKS", "_LINK_BYTES"))
    sizes = [len(content) for name, content in files.items() if name.startswith(f"lib/tcp/{slots.FIRST}/")]
    assert disk.block_count - disk.used_block_count >= spare + sum(size // (ERASE_BYTES - link) + 1 for size in sizes)


def test_a_package_of_the_first_format_is_still_read(board):
    """Written out by hand, so that a change to slots.package() cannot change it too."""
    root = compile_text("socket = __version__ = 'one'", "tcp", library.architecture())
    index = f"one {library.architecture()} 6.3\n{len(root)} tcp/__init__.mpy\n0 tcp_status/empty.txt\n".encode()
    assert board.start(STAGE, b"tcp-update 1 %05d\n" % len(index) + index + root) == "one"
    assert board.start("import tcp; print(tcp.__version__)") == "one"


def test_the_command_writes_a_package_and_prints_its_hash(tmp_path, capsys):
    file = tmp_path / "new" / "tcp.pkg"
    assert cli.main(["build", "--package", str(file)]) == 1
    assert cli.main(["build", "--board", "w5500_evb_pico", "--package", str(tmp_path)]) == 1
    assert list(tmp_path.parent.glob("*.tmp")) == []
    assert cli.main(["build", "--board", "w5500_evb_pico", "--profile", "small", "--package", str(file)]) == 0
    output = capsys.readouterr()
    assert "Name it with --board" in output.err and "Cannot write" in output.err
    assert output.out.endswith(f"SHA-256 {hashlib.sha256(file.read_bytes()).hexdigest()}\n")
    assert re.match(rb"tcp-update 1 \d{5}\n[\d.]+\+small\.\w{7} armv6m 6\.3\n", file.read_bytes())
