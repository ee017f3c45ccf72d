"""dnsmasq as the DHCP and DNS server of a test's network. It has no upstream server, and knows only .test."""

from support.network import HOST_ADDRESS, require

LEASED = "192.0.2.50"


def start_dnsmasq(network, *options):
    """It leases LEASED, and knows host.test and the board's hostname in .test."""
    server = network.start(
        require("dnsmasq", "dnsmasq-base"),
        *"--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --no-ping".split(),
        *"--interface=tap0 --local=/test/ --domain=test --local-ttl=60 --dhcp-authoritative".split(),
        f"--dhcp-leasefile={network.folder}/leases",
        f"--dhcp-range={LEASED},{LEASED},1h",
        f"--host-record=host.test,{HOST_ADDRESS}",
        *options,
    )
    server.expect("cleared cache")
    return server
