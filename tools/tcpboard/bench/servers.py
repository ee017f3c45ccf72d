"""dnsmasq as the DHCP and DNS server of a benchmark's private network."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import find_program
from ..namespace import BOARD_ADDRESS, HOST_ADDRESS, Namespace

DOMAIN = "bench.test"  # every name in it is the host's


@dataclass
class Servers:
    network: Namespace
    log: Path

    def leases(self) -> int:
        return self.log.read_text().count("DHCPACK")


@contextlib.contextmanager
def serving(network: Namespace, renewal_seconds: int) -> Iterator[Servers]:
    command = network.command(
        find_program("dnsmasq", "dnsmasq-base"),
        *"--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --no-ping --leasefile-ro --interface=tap0".split(),
        "--dhcp-authoritative",
        f"--dhcp-range={BOARD_ADDRESS},{BOARD_ADDRESS},2h",
        f"--dhcp-option=option:T1,{renewal_seconds}",
        f"--address=/{DOMAIN}/{HOST_ADDRESS}",
    )
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, stdout=log, stderr=log) as server:
        try:
            yield Servers(network, Path(log.name))
        finally:
            server.kill()
