"""A short, seeded turn of the fuzzer, which also replays findings.txt."""

import pytest

from fuzz import campaign
from support import cases, instrument

STATES = "CLOSED TIME-WAIT LISTEN SYN-SENT SYN-RECEIVED ESTABLISHED CLOSE-WAIT FIN-WAIT-1 CLOSING LAST-ACK FIN-WAIT-2"
PARSERS = """ip/arp ip/inbound ip/options ip/source_route ip/reassembly ip/icmp ip/failures ip/igmp udp/datagrams
udp/endpoints transport/segment transport/prediction transport/input transport/reassembly transport/recovery
transport/cookies transport/time_wait_input transport/path_errors
services/dhcp_reply services/dns_message services/lookup services/mdns"""
IPV6_PARSERS = "inbound extensions fragments icmp6 errors failures discovery discovery_message routers mld"


@pytest.mark.parametrize("checked, runs", [(False, 600), (True, 200)], ids=["viper", "checked bounds"])
def test_no_input_fails(tmp_path, checked, runs):
    outcome = campaign.turn(tmp_path, checked, seed=1, runs=runs)
    assert not outcome.findings, outcome.report
    assert set(outcome.states) == set(STATES.split())
    assert {name + ".py" for name in PARSERS.split()} <= set(outcome.files)


def test_no_input_fails_over_ipv6(tmp_path):
    outcome = campaign.turn(tmp_path, True, seed=1, runs=250, ipv6=True)
    assert not outcome.findings, outcome.report
    assert set(outcome.states) == set(STATES.split())
    assert {f"ip6/{name}.py" for name in IPV6_PARSERS.split()} <= set(outcome.files)


@pytest.mark.parametrize(
    "planted, found",
    [
        ("count += 2000", "IndexError"),
        ("count -= 1", "AssertionError"),
    ],
)
def test_a_planted_bug_is_found(tmp_path, planted, found):
    memory = instrument.write(tmp_path, "jumps", checked=True) / "tcp/without_viper.py"
    lines = memory.read_text().splitlines()
    lines.insert(next(at for at, line in enumerate(lines) if line.startswith("def copy(")) + 1, "    " + planted)
    memory.write_text("\n".join(lines))
    output = cases.run(tmp_path, "fuzz.fuzzer", f"fuzz(1, {str(campaign.FINDINGS)!r})")
    assert "FINDING" in output and found in output
