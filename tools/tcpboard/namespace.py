"""A private network namespace with a TAP device, apart from the machine's own network.

The calling process stays outside, and needs no root where user namespaces exist.
"""

import os
import socket
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, Self

from .errors import ToolError, find_program

HOST_ADDRESS = "192.0.2.1"  # the kernel's side of the TAP
BOARD_ADDRESS = "192.0.2.2"
INTERFACE = "tap0"

Word = str | Path
Socket = socket.socket  # Namespace.socket hides the module's name in annotations


def require_linux() -> None:
    if sys.platform != "linux":
        raise ToolError("This needs Linux, for its private network.", "Run it in a Linux virtual machine, or in WSL 2.")


class Namespace:
    """Use as a context manager. `tap` is the far end of the kernel's tap0: one frame per read or write."""

    def __init__(self) -> None:
        require_linux()
        ip = find_program("ip", "iproute2")
        self._nsenter = find_program("nsenter", "util-linux")
        self._as_user = os.geteuid() != 0
        self._lock = threading.Lock()
        self._taps: list[int] = []
        self._start_keeper()
        try:
            self.tap = self.open_tap(INTERFACE)
            steps = f"link set lo up\naddr add {HOST_ADDRESS}/24 dev {INTERFACE}\nlink set {INTERFACE} up\n"
            subprocess.run(self.command(ip, "-batch", "-"), input=steps.encode(), check=True)
        except BaseException:
            self.close()
            raise

    def _start_keeper(self) -> None:
        unshare = [find_program("unshare", "util-linux"), "--net", *["--map-root-user"] * self._as_user]
        keeper = [sys.executable, "-I", "-S", str(Path(__file__).with_name("namespace_keeper.py"))]
        self._channel, far_end = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with far_end:  # in its own session, so that Ctrl-C at the terminal leaves it to close()
            self._keeper = subprocess.Popen(
                unshare + keeper, stdin=far_end.fileno(), stderr=subprocess.PIPE, text=True, start_new_session=True
            )

    def _request(self, request: str) -> int:
        with self._lock:
            try:
                self._channel.send(request.encode())
                reply, descriptors, _, _ = socket.recv_fds(self._channel, 16, 1)
            except ConnectionError:
                reply = b""
        if not reply:
            raise ToolError(
                f"Cannot make a private network: {self._keeper.communicate()[1].strip()}",
                "Run as root, or allow user namespaces.\n"
                "On Ubuntu: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0\n"
                "In Docker, start the container with --cap-add SYS_ADMIN --cap-add NET_ADMIN --device /dev/net/tun.",
            )
        if not descriptors:
            raise OSError(int(reply), os.strerror(int(reply)))
        os.set_inheritable(descriptors[0], False)
        return descriptors[0]

    def open_tap(self, name: str) -> int:
        """Add a TAP device, down and without an address. Its descriptor is non-blocking, and closed by close()."""
        try:
            self._taps.append(self._request(f"tap {name}"))
        except OSError as error:
            raise ToolError(
                f"Cannot open /dev/net/tun: {error.strerror}.",
                "Try: sudo modprobe tun && sudo chmod 666 /dev/net/tun. In Docker, add --device /dev/net/tun.",
            )
        return self._taps[-1]

    def socket(self, family: int = socket.AF_INET, kind: int = socket.SOCK_STREAM, protocol: int = 0) -> Socket:
        """Return an ordinary socket of the namespace's kernel."""
        return socket.socket(fileno=self._request(f"socket {int(family)} {int(kind)} {int(protocol)}"))

    def connect(self, address: tuple[str, int], timeout: float = 30) -> Socket:
        """Like socket.create_connection, from inside the namespace."""
        connection = self.socket()
        try:
            connection.settimeout(timeout)
            connection.connect(address)
        except BaseException:
            connection.close()
            raise
        return connection

    def command(self, *words: Word) -> list[str]:
        """Return the command line that runs `words` inside the namespace, as its root, in the same process."""
        user = ["--user", "--preserve-credentials"] * self._as_user
        return [self._nsenter, f"--target={self._keeper.pid}", "--net", *user, "--", *map(str, words)]

    def close(self) -> None:
        while self._taps:
            os.close(self._taps.pop())
        self._channel.close()
        if self._keeper.returncode is None:
            self._keeper.communicate()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()
